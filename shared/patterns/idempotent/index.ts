import { NO_BATCHES } from '../../core/batch-stack.ts';
import type { Exchange } from '../../core/exchange.ts';
import { PROPERTY, withProperties } from '../../core/message.ts';
import { Fork } from '../blocks/fork.ts';
import { firstBlock, goOn, type Pattern } from '../pattern.ts';
import { openGuard } from './guard.ts';

const flagged = ({ message }: Exchange, duplicate: boolean) =>
  withProperties(message, { [PROPERTY.duplicate]: duplicate });

/** Guards the rest of the unit of work. */
export const idempotent: Pattern<'idempotent'> = async (step, next, tools) => {
  const { claim, skipDuplicate } = await openGuard(step, tools);
  return async (exchange) => {
    const outcome = await claim(exchange);
    const seen = typeof outcome === 'string';
    if (seen && skipDuplicate) {
      // Its first run has accounted for its part. Reported as dropped, it could end its batch early.
      if (outcome === 'repeat') exchange.batches = NO_BATCHES;
      exchange.ended = 'filtered';
      return;
    }
    if (!skipDuplicate) exchange.message = flagged(exchange, seen);
    await goOn(exchange, next);
    if (!seen) outcome.ran = true;
  };
};

/** Guards one block. A duplicate passes it by, so a retry of the route does not run it again. */
export const idempotentBlock: Pattern<'idempotentBlock'> = async (step, next, tools) => {
  const { claim } = await openGuard(step, tools);
  const block = await firstBlock(step, tools);
  return async (exchange) => {
    const holding = await claim(exchange);
    if (typeof holding !== 'string') {
      const fork = new Fork(exchange);
      const taps: Promise<unknown>[] = (fork.held = []);
      try {
        await fork.run(block);
        await exchange.unit.idleUntil(Promise.all(taps));
      } catch (error) {
        await holding.settle({ error });
        throw error;
      }
      const finish = () => exchange.unit.persist(() => holding.settle(undefined));
      holding.ran = true;
      if (exchange.transaction) exchange.transaction.afterCommit(finish);
      else await finish();
    }
    exchange.message = flagged(exchange, typeof holding === 'string');
    return goOn(exchange, next);
  };
};

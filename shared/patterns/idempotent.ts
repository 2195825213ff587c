import type { z } from 'zod';
import { NO_BATCHES } from '../core/batch-stack.ts';
import type { Ending } from '../core/end-hooks.ts';
import { ignore, Unavailable } from '../core/errors.ts';
import type { Exchange } from '../core/exchange.ts';
import { derivedId, freshId } from '../core/ids.ts';
import { keepLease, leaseLost } from '../core/lease.ts';
import { PROPERTY, withProperties } from '../core/message.ts';
import { booleanOption, durationOption, parseOptions } from '../core/options.ts';
import type { Step } from '../core/steps.ts';
import type { Holder } from '../core/work.ts';
import { Fork } from './blocks/fork.ts';
import { computedOption, requireKey } from './computed.ts';
import {
  firstBlock,
  goOn,
  type Pattern,
  pause,
  stateName,
  stateNameOption,
  type Toolkit,
} from './pattern.ts';

const idempotentOptions = stateNameOption.extend({
  /** For how long a key that is done counts as seen. */
  remember: durationOption().default(86_400_000),
  /** How long a replica may show no sign of life before another works on its key. */
  lease: durationOption(100).default(10_000),
  /** With false, a duplicate goes on, with the property `duplicate`. */
  skipDuplicate: booleanOption().default(true),
});

export type IdempotentOptions = z.input<typeof idempotentOptions>;

type Settle = (failure: Ending) => Promise<void>;

/** The keys that each unit of work holds. Waiting for one of its own, it would wait for ever. */
const HELD = new WeakMap<Holder, Set<string>>();

const ASK_EVERY = 100;
/** Most work is over by then. */
const SHORT_WAIT = 1000;

/** A key counts as done only once its work is durable. Until then it is leased, so a crash leaves it to the next. */
async function openGuard({ id, options }: Step<'idempotent' | 'idempotentBlock'>, tools: Toolkit) {
  const { clock, log, settings } = tools;
  const { key: given, ...rest } = options as Record<string, unknown>;
  const keyOf = computedOption(given, 'idempotent: key', settings) ?? ((message) => message.id);
  const { name, remember, lease, skipDuplicate } = parseOptions(
    idempotentOptions,
    rest,
    'idempotent',
    settings,
  );
  const state = stateName(name, id, tools);
  const marks = (await tools.store()).marks(state);

  /** Returns how to settle the key, if the exchange has got it. */
  async function claim(exchange: Exchange): Promise<Settle | 'repeat' | 'duplicate'> {
    exchange.step = id;
    const key = derivedId(requireKey(await keyOf(exchange.message, exchange.context), "message's", 'key'));
    const [token, doer] = [freshId(), tools.outputId(exchange)];
    const { root } = exchange.unit;
    const held = HELD.get(root) ?? new Set();
    HELD.set(root, held);
    // A retry would lose its place in the order, or its caller.
    const patience = tools.ordered || exchange.caller ? Infinity : SHORT_WAIT;
    for (let waited = 0; ; waited += ASK_EVERY) {
      exchange.assertLive();
      const found = await marks.claim(key, token, doer, lease);
      if (found === 'claimed') break;
      if (found !== 'busy') return found;
      if (held.has(state + key)) return 'duplicate';
      if (waited >= patience)
        throw new Unavailable('Another message with its key is being worked on', { code: 'DROVER_BUSY' });
      await pause(exchange, ASK_EVERY, tools);
    }

    held.add(state + key);
    const renew = () => marks.renew(key, token, lease);
    const stopRenewing = keepLease({ clock, log, duration: lease }, renew, () => root.giveUp(leaseLost()));
    let settled = false;
    const settle: Settle = async (failure) => {
      if (settled) return;
      // One that cannot be released runs out. One that is done is held until that is stored.
      if (!failure) await marks.finish(key, doer, remember);
      settled = true;
      held.delete(state + key);
      await stopRenewing();
      forget();
      if (failure) await marks.release(key, token).catch(ignore);
    };
    const forget = exchange.onEnd(settle);
    exchange.assertLive();
    return settle;
  }
  return { claim, skipDuplicate };
}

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
    return goOn(exchange, next);
  };
};

/** Guards one block. A duplicate passes it by, so a retry of the route does not run it again. */
export const idempotentBlock: Pattern<'idempotentBlock'> = async (step, next, tools) => {
  const { claim } = await openGuard(step, tools);
  const block = await firstBlock(step, tools);
  return async (exchange) => {
    const settle = await claim(exchange);
    if (typeof settle !== 'string') {
      const fork = new Fork(exchange);
      const taps: Promise<unknown>[] = (fork.held = []);
      try {
        await fork.run(block);
        await exchange.unit.idleUntil(Promise.all(taps));
      } catch (error) {
        await settle({ error });
        throw error;
      }
      await exchange.unit.persist(() => settle(undefined));
    }
    exchange.message = flagged(exchange, typeof settle === 'string');
    return goOn(exchange, next);
  };
};

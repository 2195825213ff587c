import { Transaction } from '../core/transaction.ts';
import { Fork } from './blocks/fork.ts';
import { firstBlock, goOn, type Pattern } from './pattern.ts';

/** One that is inside another is a part of that. */
export const transaction: Pattern<'transaction'> = async (step, next, tools) => {
  const block = await firstBlock(step, tools);
  return async (exchange) => {
    exchange.step = step.id;
    const fork = new Fork(exchange);
    const own = fork.transaction ? undefined : (fork.transaction = new Transaction());
    // So that a block which hangs does not keep its locks when its unit is given up.
    const forget = exchange.onEnd(() => own?.rollBack());
    try {
      await fork.runInPlace(async () => {
        await block(fork);
        fork.assertLive();
        fork.step = step.id;
        await own?.commit();
      });
    } catch (error) {
      await own?.rollBack();
      throw error;
    } finally {
      forget();
    }
    return goOn(exchange, next);
  };
};

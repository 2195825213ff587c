import { z } from 'zod';
import type { ErrorTest } from '../core/error-match.ts';
import { isRejection, messageOf, retryAfterOf, Unavailable } from '../core/errors.ts';
import { callbackOption, durationOption, numberOption, parseOptions } from '../core/options.ts';
import { Fork } from './blocks/fork.ts';
import { firstBlock, goOn, type Pattern, pause } from './pattern.ts';

const retryInPlaceOptions = z.object({
  /** Runs in all, the first included. */
  attempts: numberOption(1, 100).default(3),
  /** The wait before the second run. The message keeps its place in the stage meanwhile. */
  delay: durationOption(0).default(100),
  /** Each wait is this many times the one before, up to `maxDelay`. */
  backoff: numberOption(1, 100, { whole: false }).default(2),
  /** Where the waits stop growing. */
  maxDelay: durationOption().default(10_000),
  /** Which errors to try again after. Never a `Reject`, and never an outage, which the route waits out. */
  when: callbackOption<ErrorTest>().optional(),
});

export type RetryInPlaceOptions = z.input<typeof retryInPlaceOptions>;

export const retryInPlace: Pattern<'retryInPlace'> = async (step, next, tools) => {
  const options = parseOptions(retryInPlaceOptions, step.options, 'retryInPlace', tools.settings);
  const { attempts, delay, backoff, maxDelay, when } = options;
  const longest = Math.max(delay, maxDelay);
  const block = await firstBlock(step, tools);

  return async (exchange) => {
    exchange.step = step.id;
    const { batches } = exchange;
    for (let attempt = 1; ; attempt++) {
      let asked: number;
      try {
        // A try that repeats a send must repeat the part with it.
        await new Fork(exchange).runInPlace(block, batches);
        break;
      } catch (error) {
        asked = retryAfterOf(error);
        // A longer wait is left to the route's own policy, whose waits hold no slot.
        const hopeless =
          isRejection(error) || error instanceof Unavailable || asked > longest || !exchange.live;
        // What the failed try has written would be committed too.
        if (exchange.transaction) throw error;
        if (hopeless || attempt >= attempts || (when && !when(error, exchange.message))) throw error;
        exchange.context.log.debug({ step: exchange.step, attempt }, `Trying again: ${messageOf(error)}`);
      }
      await pause(exchange, Math.max(asked, Math.min(delay * backoff ** (attempt - 1), longest)), tools);
    }
    return goOn(exchange, next);
  };
};

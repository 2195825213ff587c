import { z } from 'zod';
import type { Clock } from '../core/clock.ts';
import { formatDuration } from '../core/duration.ts';
import { Timeout } from '../core/errors.ts';
import type { Exchange, Processor } from '../core/exchange.ts';
import { durationOption, parseOptions } from '../core/options.ts';
import { Fork } from './blocks/fork.ts';
import { firstBlock, goOn, type Pattern } from './pattern.ts';

const timeoutOptions = z.object({ duration: durationOption() });

/** Runs a block in the exchange's place. At the limit its signal aborts, and none of its steps runs any more. */
export async function runWithin(
  exchange: Exchange,
  block: Processor,
  limit: number,
  clock: Clock,
): Promise<void> {
  const fork = new Fork(exchange);
  const cancel = clock.after(limit, () => {
    fork.giveUp(new Timeout(`'${fork.step}' did not finish within ${formatDuration(limit)}`));
  });
  // So that the timer of a block that hangs does not outlast its unit.
  const forget = exchange.onEnd(cancel);
  try {
    await fork.runInPlace(block);
  } finally {
    cancel();
    forget();
  }
}

export const timeout: Pattern<'timeout'> = async (step, next, tools) => {
  const { duration } = parseOptions(timeoutOptions, step.options, 'timeout', tools.settings);
  const block = await firstBlock(step, tools);
  return async (exchange) => {
    exchange.step = step.id;
    await runWithin(exchange, block, duration, tools.clock);
    return goOn(exchange, next);
  };
};

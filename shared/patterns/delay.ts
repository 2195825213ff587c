import { z } from 'zod';
import { LONGEST_DELAY } from '../brokers/broker.ts';
import { NO_BATCHES } from '../core/batch-stack.ts';
import { formatDuration, toMilliseconds } from '../core/duration.ts';
import { ConfigError, invalid } from '../core/errors.ts';
import { type Exchange, outputOf } from '../core/exchange.ts';
import { durationOption, parseOptions } from '../core/options.ts';
import type { Settings } from '../core/settings.ts';
import type { Step } from '../core/steps.ts';
import type { SideQueue } from '../core/work.ts';
import { computedOption, isComputed } from './computed.ts';
import { afterCallback, type Pattern, pause } from './pattern.ts';

const delayOptions = z.object({
  /** Up to this long, the message waits in the process. Past it, the broker holds it. */
  inPlace: durationOption(0).default(5000),
});

export type DelayOptions = z.input<typeof delayOptions>;

const length = durationOption(0).refine((time) => time <= LONGEST_DELAY, 'must be at most 30d');

/** `fixed` is its length, unless a message decides that. */
export function lengthOfDelay({ duration, options }: Step<'delay'>, settings: Settings) {
  const { inPlace } = parseOptions(delayOptions, options, 'delay', settings);
  const fixed = isComputed(duration) ? undefined : toMilliseconds(settings.fill(String(duration)));
  return { inPlace, fixed, mayBeLong: fixed === undefined || fixed > inPlace };
}

export const delay: Pattern<'delay'> = async (step, next, tools) => {
  const { id, duration } = step;
  const { settings, enclosed } = tools;
  const { inPlace, fixed, mayBeLong } = lengthOfDelay(step, settings);
  const lengthOf = computedOption(duration ?? null, 'delay', settings, length) ?? (() => 0);
  if (enclosed && fixed !== undefined && mayBeLong) {
    throw new ConfigError(
      `Inside a block, the broker cannot hold a delay of over ${formatDuration(inPlace)}. Move it out, send with to(queue, { delay }), or raise inPlace`,
    );
  }
  const queue =
    mayBeLong && !enclosed ? await tools.sideQueue({ step: id, kind: 'part', delays: true }) : undefined;
  if (queue) tools.feed(queue.source, next);

  async function leave(exchange: Exchange, to: SideQueue, wait: number): Promise<void> {
    await to.delay(outputOf(exchange, exchange.message.id, exchange.batches), wait);
    exchange.batches = NO_BATCHES;
    exchange.ended = 'absorbed';
  }

  return afterCallback(id, lengthOf, async (exchange, value) => {
    const wait = toMilliseconds(typeof value === 'number' ? Math.max(0, value) : value);
    if (wait === undefined || wait > LONGEST_DELAY)
      throw invalid('A delay must be a duration of at most 30d, such as 250ms, 30s or 5m');
    await tools.partHeld(exchange.batches, wait);
    exchange.assertLive();
    // Whoever waits for an answer can get it only from this run.
    const awaited = exchange.caller && !exchange.caller.ignoresResult;
    if (queue && wait > inPlace && !awaited) return leave(exchange, queue, wait);

    if (wait > 0) await pause(exchange, wait, tools);
    // As it would be after the broker had held it, so that later ids do not depend on where it waited.
    if (!enclosed) exchange.path = '';
    return next(exchange);
  });
};

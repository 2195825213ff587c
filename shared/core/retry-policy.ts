import { z } from 'zod';
import { durationOption, numberOption, parseOptions } from './options.ts';
import type { Settings } from './settings.ts';

const retryOptions = z.object({
  /** Runs in all, the first included. */
  attempts: numberOption(1, 10_000).default(5),
  /** The wait before the second run. */
  delay: durationOption().default(1000),
  /** Each wait is this many times the one before. */
  backoff: numberOption(1, 100, { whole: false }).default(2),
  /** Where waits stop growing. Five minutes, or `delay` if that is longer. */
  maxDelay: durationOption().optional(),
  /** How many processes may die holding a message before it is dead-lettered. */
  crashes: numberOption(3).default(5),
});

export type RetryOptions = z.input<typeof retryOptions>;

export interface RetryPolicy {
  readonly attempts: number;
  readonly crashes: number;
  /** A route that states a policy applies it to requests too. */
  readonly stated: boolean;
  /** Every wait that this policy can ask for. */
  readonly delays: readonly number[];
  delayAfter(attempt: number): number;
}

export function retryPolicy(
  options: RetryOptions | undefined,
  settings: Settings,
  where = 'retry',
): RetryPolicy {
  const parsed = parseOptions(retryOptions, options ?? {}, where, settings);
  const { attempts, crashes, delay, backoff, maxDelay = Math.max(delay, 300_000) } = parsed;
  const delayAfter = (attempt: number): number =>
    Math.min(Math.round(delay * backoff ** (attempt - 1)), maxDelay);
  const delays = Array.from({ length: Math.max(attempts - 1, 1) }, (_, index) => delayAfter(index + 1));
  return { attempts, crashes, stated: options !== undefined, delays: [...new Set(delays)], delayAfter };
}

/** The waits that a failure may ask for, up to about a day and a half. */
export const ASKED_WAITS = Array.from({ length: 18 }, (_, power) => 1000 * 2 ** power);
const LONGEST_ASKED = Math.max(...ASKED_WAITS);

/** A wait that was asked for is rounded up to a power of two seconds, since RabbitMQ needs a queue for each length. */
export function atLeast(delay: number, asked: number): number {
  if (asked <= delay) return delay;
  return Math.max(delay, ASKED_WAITS.find((wait) => wait >= asked) ?? LONGEST_ASKED);
}

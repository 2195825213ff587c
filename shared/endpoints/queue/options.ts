import { z } from 'zod';
import { LONGEST_DELAY } from '../../brokers/broker.ts';
import type { Callback } from '../../core/context.ts';
import type { Duration } from '../../core/duration.ts';
import { callbackOption, durationOption, numberOption } from '../../core/options.ts';
import type { Placeholder } from '../../core/settings.ts';
import { DEFAULT_TIMEOUT } from '../../core/work.ts';

export const queueOptions = z.object({
  /**
   * `quorum` and `classic` are RabbitMQ's kinds of queue, and count only when the queue is first made. On every
   * broker, `priority` is the kind whose messages can have one.
   */
  type: z.enum(['quorum', 'classic', 'priority']).default('quorum'),
});

/** AMQP's limit, kept on every broker so that a fleet can move. */
const key = z
  .string('must be text')
  .refine((text) => Buffer.byteLength(text) <= 255, 'must be at most 255 bytes');

export const readingOptions = z.object({
  /** For a topic: patterns for the keys to take. `*` is one word, and `#` any number. In a URI, with commas. */
  keys: z
    .custom<string | readonly string[]>()
    .transform((keys) => (typeof keys === 'string' ? keys.split(',').map((each) => each.trim()) : keys))
    .pipe(z.array(key, 'must be text or a list').min(1, 'must have a pattern').readonly())
    .optional(),
  /** For a queue on ActiveMQ: a JMS selector. Other messages stay for other readers. */
  selector: z
    .string()
    .trim()
    .min(1, 'must not be empty')
    // A retry is a copy. One that no longer matched would never be run.
    .refine(
      (selector) => !/\bJMS(?!(Type|Priority|CorrelationID)\b)/.test(selector.replace(/'[^']*'/g, '')),
      "may use only headers that a retry keeps. Of JMS's own, those are JMSType, JMSPriority and JMSCorrelationID",
    )
    .optional(),
});

export const sourceOptions = z.object({
  ...queueOptions.shape,
  ...readingOptions.shape,
  /** How many messages one replica holds and works on at once. It is the prefetch too. */
  concurrency: numberOption(1, 65_535).default(500),
  /** How long one run of the route may take. Then its signal is aborted, and the attempt has failed. */
  timeout: durationOption().default(DEFAULT_TIMEOUT),
  /** A callback that gives a message a stable id, in place of the broker's. */
  id: callbackOption<Callback<unknown, unknown>>().optional(),
});

const wait = (least: number) =>
  durationOption(least).refine((time) => time <= LONGEST_DELAY, 'must be at most 30d');

/** What each message is sent with. The options hold one value for all, or a callback that gives it. */
export const messageOptions = z.object({
  /** What a topic's subscribers choose by, of up to 255 bytes. The next stage sees it as the header `drover_key`. */
  key: key.optional(),
  /** From 0 to 9, highest first, and 4 if there is none. It needs `type: 'priority'` at both ends. */
  priority: numberOption(0, 9).optional(),
  /** How long the broker holds the message back, up to 30d. */
  delay: wait(0).optional(),
  /** A message that has not been run this long after it was due is dropped. Up to 30d. */
  expiresIn: wait(1).optional(),
});

export const targetOptions = z.object({
  ...queueOptions.shape,
  ...messageOptions.shape,
  /** How long a request waits for its reply. */
  timeout: durationOption().default(20_000),
});

type PerMessage<Body, Value> =
  Value | Placeholder | `${string}\${${string}}${string}` | Callback<Body, Value | null | undefined>;

export type QueueOptions = z.input<typeof queueOptions>;

export interface QueueTargetOptions<Body> extends QueueOptions {
  /** What a topic's subscribers choose by: words with dots between them. */
  readonly key?: string | Callback<Body, string | null | undefined>;
  /** From 0 to 9, highest first; 4 by default. It needs `type: 'priority'`. */
  readonly priority?: PerMessage<Body, number>;
  /** How long the broker holds the message back. */
  readonly delay?: PerMessage<Body, Duration>;
  /** A message that has waited this long, after any delay, is dropped. */
  readonly expiresIn?: PerMessage<Body, Duration>;
}

export type RequestOptions = Pick<z.input<typeof targetOptions>, 'timeout' | 'priority'>;

export interface QueueSourceOptions<Body> extends Omit<z.input<typeof sourceOptions>, 'id'> {
  /** Gives a message a stable id, in place of the broker's. */
  readonly id?: Callback<Body, unknown>;
}

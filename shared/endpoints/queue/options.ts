import { z } from 'zod';
import type { Callback } from '../../core/context.ts';
import { callbackOption, durationOption, numberOption } from '../../core/options.ts';
import { DEFAULT_TIMEOUT } from '../../core/work.ts';

export const queueOptions = z.object({
  /** RabbitMQ's kind of queue. It counts only when the queue is first made. */
  type: z.enum(['quorum', 'classic']).default('quorum'),
});

export const sourceOptions = queueOptions.extend({
  /** How many messages one replica holds and works on at once. */
  concurrency: numberOption(1, 65_535).default(500),
  /** How long one run of the route may take. Then its signal is aborted, and the attempt has failed. */
  timeout: durationOption().default(DEFAULT_TIMEOUT),
  id: callbackOption<Callback<unknown, unknown>>().optional(),
});

export const targetOptions = queueOptions.extend({
  /** How long a request waits for its reply. */
  timeout: durationOption().default(20_000),
});

export type QueueOptions = z.input<typeof queueOptions>;
export type RequestOptions = Pick<z.input<typeof targetOptions>, 'timeout'>;

export interface QueueSourceOptions<Body> extends Omit<z.input<typeof sourceOptions>, 'id'> {
  /** Gives a message a stable id, in place of the broker's. */
  readonly id?: Callback<Body, unknown>;
}

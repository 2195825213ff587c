// RabbitMQ does not say when a message was queued. A header on every message would slow a busy queue, so a sample has one.
import type { Message as AmqpMessage } from 'amqplib';
import type { Destination, WireMessage } from '../broker.ts';

export const QUEUED_AT = 'drover_queued_at';
const SAMPLE_EVERY = 10;

const lastStampedAt = new WeakMap<Destination, number>();

/** The header for a message that is in the sample. A copy always is, since it keeps a `timestamp` that no longer holds. */
export function stampFor(destination: Destination, { native }: WireMessage, wait = 0): object | undefined {
  const now = Date.now();
  if (!native && Math.abs(now - (lastStampedAt.get(destination) ?? 0)) < SAMPLE_EVERY) return undefined;
  lastStampedAt.set(destination, now);
  return { [QUEUED_AT]: now + wait };
}

/** Another sender's message may have AMQP's `timestamp`, which is in seconds. */
export function queuedAtOf({ properties }: AmqpMessage): number | undefined {
  const stamp: unknown = properties.headers?.[QUEUED_AT];
  return typeof stamp === 'number' ? stamp : 1000 * Number(properties.timestamp) || undefined;
}

// RabbitMQ does not say when a message was queued. A header on every message would slow a busy queue, so a sample has one.
import type { Message as AmqpMessage } from 'amqplib';
import { HEADER } from '../../core/headers.ts';
import { pack } from '../../core/packing.ts';
import type { Destination, WireMessage } from '../broker.ts';

/** Of a busy queue's messages, one in this many is stamped. So is any that comes after a pause. */
const SAMPLE = 16;
const PAUSE = 100;
/** Larger headers get no stamp, which must never be what takes them past AMQP's limit. */
const ROOMY = 8192;

const sinceStamp = new WeakMap<Destination, { at: number; skipped: number }>();

/** The header for a message that is in the sample. A copy always is, since it keeps a `timestamp` that no longer holds. */
export function stampFor(
  destination: Destination,
  { native, headers }: WireMessage,
  wait = 0,
): object | undefined {
  const [now, last] = [Date.now(), sinceStamp.get(destination)];
  if (last && !native && !wait && ++last.skipped < SAMPLE && now - last.at < PAUSE) return undefined;
  sinceStamp.set(destination, { at: now, skipped: 0 });
  return pack(headers).length < ROOMY ? { [HEADER.queuedAt]: now + wait } : undefined;
}

/** Another sender's message may have AMQP's `timestamp`, which is in seconds. */
export function queuedAtOf({ properties }: AmqpMessage): number | undefined {
  const stamp: unknown = properties.headers?.[HEADER.queuedAt];
  return typeof stamp === 'number' ? stamp : 1000 * Number(properties.timestamp) || undefined;
}

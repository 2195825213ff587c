import type { ChannelModel, Options, Replies } from 'amqplib';
import { sleep, systemClock } from '../../core/clock.ts';
import { formatDuration } from '../../core/duration.ts';
import { codeOf } from '../../core/errors.ts';
import type { QueueSpec } from '../broker.ts';
import { withChannel } from './dial.ts';

/** In effect no limit. RabbitMQ 4 would apply 20, and -1, which means none there, destroys messages on 3.10. */
export const DELIVERY_LIMIT = 1_000_000;

export const QUEUE_ARGUMENTS = {
  quorum: { 'x-queue-type': 'quorum', 'x-delivery-limit': DELIVERY_LIMIT },
  classic: { 'x-queue-type': 'classic' },
  priority: { 'x-queue-type': 'classic', 'x-max-priority': 9 },
};

export interface RabbitQueue {
  readonly name: string;
  readonly options: Options.AssertQueue;
}

export function rabbitQueue({ name, type }: Pick<QueueSpec, 'name' | 'type'>): RabbitQueue {
  return { name, options: { durable: true, arguments: QUEUE_ARGUMENTS[type] } };
}

/** Keeps each message for a time, then hands it on. Only a quorum queue can do that with no risk of losing it. */
export function holdingQueue(name: string, wait: number, exchange: string, key?: string): RabbitQueue {
  const handOn = {
    'x-message-ttl': wait,
    'x-dead-letter-exchange': exchange,
    ...(key !== undefined && { 'x-dead-letter-routing-key': key }),
    'x-dead-letter-strategy': 'at-least-once',
    'x-overflow': 'reject-publish',
  };
  return { name, options: { durable: true, arguments: { ...QUEUE_ARGUMENTS.quorum, ...handOn } } };
}

/** Each wait has a queue of its own, so a long one never holds up a short one. */
export function retryQueue(name: string, wait: number): RabbitQueue {
  return holdingQueue(`${name}.retry.${formatDuration(wait)}`, wait, '', name);
}

export async function findQueue(model: ChannelModel, name: string): Promise<Replies.AssertQueue | undefined> {
  try {
    return await withChannel(model, (channel) => channel.checkQueue(name));
  } catch (error) {
    if (codeOf(error) === '404') return undefined;
    throw error;
  }
}

/** While another client's declaration is half written, RabbitMQ says that the queue's node is down (404). */
const PAUSES = [10, 40, 160, 640, 2560];

/** Declares first and looks second: RabbitMQ logs every failed look as an error, and most queues are ours. */
export async function ensureQueue(
  model: ChannelModel,
  { name, options }: RabbitQueue,
  [pause, ...later] = PAUSES,
): Promise<Replies.AssertQueue> {
  try {
    return await withChannel(model, (channel) => channel.assertQueue(name, options));
  } catch (error) {
    if (codeOf(error) === '404' && pause !== undefined)
      return sleep(systemClock, pause).then(() => ensureQueue(model, { name, options }, later));
    // It was made with other arguments (406), or this login may use queues but not declare them (403).
    const existing = ['403', '406'].includes(codeOf(error) ?? '') && (await findQueue(model, name));
    if (existing) return existing;
    throw error;
  }
}

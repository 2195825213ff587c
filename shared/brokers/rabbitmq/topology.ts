import type { ChannelModel, Replies } from 'amqplib';
import { codeOf, ConfigError, ignore } from '../../core/errors.ts';
import { type Destination, isTopic, type QueueSpec, type TopicSpec, type Waits } from '../broker.ts';
import { bindToDelayLevels, declareDelayLevels } from './delays.ts';
import { withChannel } from './dial.ts';
import { ensureQueue, rabbitQueue, retryQueue } from './queues.ts';

/** Makes a destination, and what holds its waits. Whatever exists is left as it is. */
export async function ensureDestination(
  model: ChannelModel,
  destination: Destination,
  { retryAfter, delay }: Waits = {},
): Promise<void> {
  await (isTopic(destination) ? ensureExchange(model, destination) : ensureBoundQueue(model, destination));
  if (retryAfter) await ensureQueue(model, retryQueue(destination.name, retryAfter));
  if (!delay) return;
  await declareDelayLevels(model);
  await bindToDelayLevels(model, destination);
}

export async function ensureBoundQueue(model: ChannelModel, queue: QueueSpec): Promise<Replies.AssertQueue> {
  if (!queue.subscription) return ensureQueue(model, rabbitQueue(queue));
  const { topic, keys } = queue.subscription;
  await ensureExchange(model, topic);
  const found = await ensureQueue(model, rabbitQueue(queue));
  await withChannel(model, async (channel) => {
    for (const key of keys) await channel.bindQueue(queue.name, topic.name, key);
  });
  return found;
}

async function ensureExchange(model: ChannelModel, { kind, name }: TopicSpec): Promise<void> {
  const exists = (): Promise<unknown> =>
    withChannel(model, (channel) => channel.checkExchange(name)).catch((error: unknown) => {
      if (codeOf(error) !== '404') throw error;
    });
  if (kind === 'exchange') {
    if (await exists()) return;
    throw new ConfigError(
      `RabbitMQ has no exchange named '${name}'. Make it, or use a topic, which Drover makes`,
    );
  }
  await withChannel(model, (channel) => channel.assertExchange(name, 'topic')).catch(
    async (error: unknown) => {
      // It was made in another way (406), or this login may use exchanges but not declare them (403).
      if (!['403', '406'].includes(codeOf(error) ?? '') || !(await exists().catch(ignore))) throw error;
    },
  );
}

import type { QueueSpec, TopicSpec } from '../broker.ts';
import { matchesKey } from '../keys.ts';
import type { BullSession } from './session.ts';

type Binding = [queue: string, type: QueueSpec['type'], pattern: string];

/** BullMQ has no topics. A set holds each one's subscriptions, and the sender adds a job to each that matches. */
const bindingsKey = ({ options }: BullSession, { name }: TopicSpec): string =>
  `drover:v1:topic:${options.prefix}:${name}`;

/** It only adds, so that replicas of two versions do not undo each other's patterns. */
export async function bind(session: BullSession, { name, type, subscription }: QueueSpec): Promise<void> {
  if (!subscription) return;
  const bindings = subscription.keys.map((pattern) =>
    JSON.stringify([name, type, pattern] satisfies Binding),
  );
  await session.redis.sadd(bindingsKey(session, subscription.topic), bindings);
}

export async function unbindAll(session: BullSession, topic: TopicSpec): Promise<void> {
  await session.redis.del(bindingsKey(session, topic));
}

export async function subscribersOf(
  session: BullSession,
  topic: TopicSpec,
  key: string,
): Promise<QueueSpec[]> {
  const queues = new Map<string, QueueSpec>();
  for (const text of await session.redis.smembers(bindingsKey(session, topic))) {
    const [name, type, pattern] = JSON.parse(text) as Binding;
    if (matchesKey(pattern, key) && queues.get(name)?.type !== 'priority') queues.set(name, { name, type });
  }
  return [...queues.values()];
}

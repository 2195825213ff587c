// What can be told of queues without making or touching them.
import type { ChannelModel } from 'amqplib';
import { z } from 'zod';
import { codeOf, messageOf } from '../../core/errors.ts';
import {
  type Destination,
  ABSENT_QUEUE,
  type Finding,
  isTopic,
  type QueueFigures,
  type QueueSpec,
} from '../broker.ts';
import { withChannel } from './dial.ts';
import { inspectQueue, type Site } from './inspect.ts';
import { type Management, queueReport } from './management.ts';
import { findQueue, retryQueue } from './queues.ts';

const rate = z.object({ rate: z.number() }).optional();
const statistics = z.object({
  // Absent until the first statistics are in.
  messages_unacknowledged: z.number().optional(),
  message_stats: z.object({ publish_details: rate, ack_details: rate }).optional(),
});

/** RabbitMQ logs each look for a queue that is absent, so a retry queue is looked for again only after this long. */
const ABSENT_FOR = 30_000;
const absentUntil = new WeakMap<ChannelModel, Map<string, number>>();

async function countRetries(model: ChannelModel, name: string): Promise<number> {
  const absent = absentUntil.get(model) ?? new Map<string, number>();
  absentUntil.set(model, absent);
  if ((absent.get(name) ?? 0) > Date.now()) return 0;
  const found = await findQueue(model, name);
  if (!found) absent.set(name, Date.now() + ABSENT_FOR);
  return found?.messageCount ?? 0;
}

export async function measureQueue(
  { model, management }: Site,
  name: string,
  retryDelays: readonly number[],
): Promise<QueueFigures> {
  const found = await findQueue(model, name);
  if (!found) return ABSENT_QUEUE;
  let retrying = 0;
  for (const wait of retryDelays) retrying += await countRetries(model, retryQueue(name, wait).name);
  const counted = { ready: found.messageCount, consumers: found.consumerCount, retrying };
  if (!management)
    return {
      ...counted,
      caveat: 'RabbitMQ tells what is in flight, and rates, only with RABBITMQ_MANAGEMENT_URL',
    };
  return { ...counted, ...(await trafficOf(management, name)) };
}

async function trafficOf(management: Management, name: string): Promise<Partial<QueueFigures>> {
  try {
    const { messages_unacknowledged: inFlight, message_stats: stats } = statistics.parse(
      await queueReport(management, name),
    );
    if (inFlight === undefined) return { caveat: 'RabbitMQ has no statistics yet for some queues' };
    // Its rates dip below zero when a channel closes.
    const [coming, going] = [stats?.publish_details?.rate ?? 0, stats?.ack_details?.rate ?? 0];
    return { inFlight, rates: { in: Math.max(0, coming), out: Math.max(0, going) } };
  } catch (error) {
    return { caveat: messageOf(error) };
  }
}

export async function surveyDestination(
  site: Site,
  destination: Destination,
  retryDelays: readonly number[],
): Promise<Finding[]> {
  const { model } = site;
  const { name } = destination;
  if (isTopic(destination)) {
    const exists = await withChannel(model, (channel) => channel.checkExchange(name)).then(
      () => true,
      (error: unknown) => {
        if (codeOf(error) !== '404') throw error;
        return false;
      },
    );
    return [{ kind: 'exchange', name, exists }];
  }
  const findings: Finding[] = [];
  for (const each of [name, ...retryDelays.map((wait) => retryQueue(name, wait).name)]) {
    const exists = (await findQueue(model, each)) !== undefined;
    const difference = exists && each === name ? await differenceOf(site, destination) : undefined;
    findings.push({ kind: 'queue', name: each, exists, difference });
  }
  return findings;
}

async function differenceOf(
  { model, management }: Site,
  { name, type }: QueueSpec,
): Promise<string | undefined> {
  const inspection = await inspectQueue(model, name, management);
  if (inspection.verdict !== 'safe') return inspection.tooNew ? undefined : inspection.reason;
  const wanted = type === 'quorum' ? 'quorum' : 'classic';
  return inspection.type === wanted
    ? undefined
    : `it is a ${inspection.type} queue, and the code asks for ${type}`;
}

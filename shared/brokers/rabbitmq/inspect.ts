import type { ChannelModel, Options } from 'amqplib';
import { z } from 'zod';
import { codeOf, messageOf } from '../../core/errors.ts';
import { withChannel } from './dial.ts';
import { type Management, queueReport } from './management.ts';
import { DELIVERY_LIMIT, QUEUE_ARGUMENTS } from './queues.ts';

/** What happens to a message of this queue when a consumer hands it back. */
export type Inspection =
  | { readonly verdict: 'safe'; readonly type: 'quorum' | 'classic' }
  | { readonly verdict: 'harmful' | 'unknown'; readonly reason: string; readonly tooNew?: true };

export interface Site {
  readonly model: ChannelModel;
  readonly management: Management | undefined;
}

const DEFAULT_LIMIT_FROM_4 = 20;

const limited = (limit: number): Inspection => ({
  verdict: 'harmful',
  reason: `it has a delivery limit of ${limit}, and each return of a message counts toward it`,
});

/** The queue must exist. Only the management API can see policies, so it is asked when there is one. */
export function inspectQueue(
  model: ChannelModel,
  name: string,
  management?: Management,
): Promise<Inspection> {
  const major = parseInt(model.connection.serverProperties.version, 10);
  return management ? askManagement(management, name, major) : probe(model, name, major);
}

/** AMQP cannot show a queue's arguments, but declaring it again succeeds only if they are the same. */
async function probe(model: ChannelModel, name: string, major: number): Promise<Inspection> {
  const harmless: ['quorum' | 'classic', Options.AssertQueue][] = [
    ['quorum', { arguments: QUEUE_ARGUMENTS.quorum }],
    ['classic', { arguments: QUEUE_ARGUMENTS.classic }],
    ['classic', { arguments: QUEUE_ARGUMENTS.priority }],
  ];
  if (major < 4) {
    harmless.push(['classic', { durable: false }], ['quorum', { arguments: { 'x-queue-type': 'quorum' } }]);
  }
  for (const [type, options] of harmless) {
    try {
      await withChannel(model, (channel) => channel.assertQueue(name, options));
      return { verdict: 'safe', type };
    } catch (error) {
      if (codeOf(error) === '403') break;
      if (codeOf(error) !== '406') throw error;
      const limit = /'x-delivery-limit'.*current is (?:the value )?'(-?\d+)'/.exec(messageOf(error))?.[1];
      if (limit !== undefined && !isEndless(Number(limit), major)) return limited(Number(limit));
    }
  }
  return {
    verdict: 'unknown',
    reason:
      'its arguments cannot be read over AMQP, so it may have a delivery limit (RABBITMQ_MANAGEMENT_URL would tell)',
  };
}

const isEndless = (limit: number, major: number): boolean =>
  limit >= DELIVERY_LIMIT || (limit < 0 && major >= 4);

const queueDetails = z.object({
  type: z.string(),
  auto_delete: z.boolean(),
  arguments: z.object({ 'x-delivery-limit': z.number().optional() }),
  // An empty list when no policy applies, and absent until the first statistics are in.
  effective_policy_definition: z
    .object({ 'delivery-limit': z.number().optional() })
    .or(z.tuple([]))
    .optional(),
});

async function askManagement(management: Management, name: string, major: number): Promise<Inspection> {
  const details = queueDetails.parse(await queueReport(management, name));
  if (details.auto_delete)
    return { verdict: 'harmful', reason: 'it is deleted when its last consumer leaves' };
  if (details.type === 'classic') return { verdict: 'safe', type: 'classic' };
  if (details.type !== 'quorum') return { verdict: 'unknown', reason: `it is a ${details.type} queue` };

  const policy = details.effective_policy_definition;
  if (!policy)
    return {
      verdict: 'unknown',
      reason: 'it is so new that RabbitMQ does not show its policy yet',
      tooNew: true,
    };
  const limits = [
    details.arguments['x-delivery-limit'],
    Array.isArray(policy) ? undefined : policy['delivery-limit'],
  ];
  const stated = limits.filter((limit) => limit !== undefined);
  if (stated.length === 0 && major >= 4) return limited(DEFAULT_LIMIT_FROM_4);
  const binding = stated.filter((limit) => !isEndless(limit, major));
  return binding.length > 0 ? limited(Math.min(...binding)) : { verdict: 'safe', type: 'quorum' };
}

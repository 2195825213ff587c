import type { QueueSpec } from '../brokers/broker.ts';
import { retryPolicy } from '../core/retry-policy.ts';
import type { RouteDefinition } from '../core/steps.ts';
import { partsQueueOf, suspectQueueOf } from '../endpoints/queue/names.ts';
import { queueOf } from '../endpoints/schemes.ts';
import type { Way } from './batch-plan.ts';
import type { Connections } from './connections.ts';
import type { FleetGraph } from './graph.ts';

/**
 * Makes the check for whether anything waits on a batch's way: in a queue, for a retry, or in an inner batch.
 * It throws at once if a setting that it needs is absent.
 */
export function backlogCheck(
  way: Way,
  { fleet, settings }: FleetGraph,
  connections: Connections,
): () => Promise<boolean> {
  const queues: [QueueSpec | undefined, RouteDefinition][] = [];
  for (const route of way.readers) queues.push([queueOf(route.from, settings, fleet.prefix), route]);
  for (const [split, route] of way.splits)
    queues.push([partsQueueOf(fleet.prefix, route.name, split.id), route]);

  const places = queues.flatMap<{ queue: QueueSpec; delay?: number }>(([queue, route]) => {
    if (!queue) return [];
    const delayed = retryPolicy(route.retry, settings).delays.map((delay) => ({ queue, delay }));
    return [{ queue }, ...delayed, { queue: suspectQueueOf(queue.name) }];
  });

  return async () => {
    const [broker, store] = await Promise.all([connections.broker(), connections.store()]);
    for (const { queue, delay } of places) if ((await broker.depth(queue, delay)).ready > 0) return true;
    for (const name of way.innerBatches) {
      const { open, ready, emitting } = await store.batches(name).count();
      if (open + ready + emitting > 0) return true;
    }
    return false;
  };
}

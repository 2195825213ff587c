import type { QueueSpec } from '../brokers/broker.ts';
import { sideQueueOf, suspectQueueOf } from '../endpoints/queue/names.ts';
import type { Place } from '../endpoints/scheme.ts';
import { queueReadBy } from '../endpoints/schemes.ts';
import type { Way } from './batch-plan.ts';
import type { Connections } from './connections.ts';
import type { FleetGraph } from './graph.ts';

/**
 * Makes the check for whether anything waits on a batch's way: in a queue, or in an inner batch. Parts that wait
 * out a delay are reported by the stage that sent them. It throws at once if a setting that it needs is absent.
 */
export function backlogCheck(
  way: Way,
  graph: FleetGraph,
  connections: Connections,
): (grace: number) => Promise<boolean> {
  const { fleet, settings } = graph;
  const places: Place<QueueSpec>[] = [
    ...[...way.readers].flatMap((route) => queueReadBy(route, settings, fleet) ?? []),
    ...[...way.sideQueues].map(([step, route]) => ({
      broker: graph.queueReadBy(route)?.broker,
      destination: sideQueueOf(fleet.prefix, route.name, step.id),
    })),
  ];

  return async (grace) => {
    for (const { broker: name, destination } of places) {
      const broker = await connections.broker(name);
      for (const queue of [destination, suspectQueueOf(destination)])
        if (await broker.hasWaiting(queue, grace)) return true;
    }
    const store = await connections.store();
    for (const name of way.innerBatches) {
      const { open, ready, emitting } = await store.batches(name).count();
      if (open + ready + emitting > 0) return true;
    }
    return false;
  };
}

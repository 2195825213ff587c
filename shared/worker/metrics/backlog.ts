// What waits in the broker and in the store. It is read when it is scraped, over the connections that the stages have.
import { type BrokerName, isTopic, type QueueSpec } from '../../brokers/broker.ts';
import { systemClock, within } from '../../core/clock.ts';
import { ignore } from '../../core/errors.ts';
import { type RouteDefinition, targetsOf } from '../../core/steps.ts';
import { entryOf } from '../../core/values.ts';
import type { FleetGraph } from '../../fleet/graph.ts';
import { groupStepsOf, outboxOf, workQueuesOf } from '../../fleet/inventory.ts';
import { unlessMisconfigured } from '../../fleet/local-routes.ts';
import type { GroupCounts } from '../../state/store.ts';
import type { Worker } from '../worker.ts';

/** A scrape waits this long for a server, and then goes without its figures. */
const PATIENCE = 2000;
/** On ActiveMQ Classic a count is a browse, so one that was slow serves for this many times as long as it took. */
const REST = 50;
const SLOW = 100;
const LONGEST_REST = 120_000;

interface WatchedQueue {
  /** Empty for a queue that no stage reads. */
  readonly stage: string;
  readonly broker: BrokerName | undefined;
  readonly queue: QueueSpec;
  readonly dead: boolean;
}

export interface GroupFigures extends GroupCounts {
  /** In milliseconds. */
  readonly oldest: number;
}

export type Labelled<Figure> = readonly [labels: Record<string, string>, figure: Figure];

/** A figure that cannot be had is left out, and never shown as 0. */
export class Backlog {
  private readonly queuesOf = new Map<RouteDefinition, WatchedQueue[]>();
  private readonly readings = new Map<string, { result: Promise<unknown>; until: number }>();

  constructor(private readonly worker: Worker) {}

  async queues(dead: boolean): Promise<Labelled<number>[]> {
    const { connections, environment, stages } = this.worker;
    const watched = stages
      .flatMap(({ route }) => entryOf(this.queuesOf, route, () => queuesAround(route, environment.graph)))
      .filter((each) => each.dead === dead);
    const distinct = new Map(watched.map((each) => [JSON.stringify([each.stage, each.queue.name]), each]));
    const rows = [...distinct.values()].map(async ({ stage, broker: name, queue }) => {
      const broker = connections.liveBroker(name);
      const depth = broker && (await this.read([name, queue], () => broker.depth(queue)));
      return depth === undefined ? [] : [[{ stage, queue: queue.name }, depth] as const];
    });
    return (await Promise.all(rows)).flat();
  }

  async groups(): Promise<Labelled<GroupFigures>[]> {
    const store = this.worker.connections.liveStore();
    if (!store) return [];
    const rows = this.worker.stages.flatMap(({ name: stage, route }) =>
      groupStepsOf(route).map(async (step) => {
        const [labels, outbox] = [{ stage, step: step.id }, outboxOf(store, stage, step)];
        const figures = await this.read(labels, async () => ({
          ...(await outbox.count()),
          oldest: await outbox.oldestOpen(),
        }));
        return figures ? [[labels, figures] as const] : [];
      }),
    );
    return (await Promise.all(rows)).flat();
  }

  /** One reading of a subject is under way at a time, however many scrapes ask. */
  private async read<T>(subject: object, take: () => Promise<T>): Promise<T | undefined> {
    const [key, began] = [JSON.stringify(subject), performance.now()];
    if (began >= (this.readings.get(key)?.until ?? Infinity)) this.readings.delete(key);
    const reading = entryOf(this.readings, key, () => {
      const fresh = { result: take().catch(ignore), until: Infinity };
      void fresh.result.then((figure) => {
        const took = performance.now() - began;
        fresh.until = began + (figure === undefined || took < SLOW ? 0 : Math.min(REST * took, LONGEST_REST));
      });
      return fresh;
    });
    return (await within(systemClock, PATIENCE, reading.result)) ? ((await reading.result) as T) : undefined;
  }
}

/** Its own queues, and those that it feeds, so that a backlog shows even when its reader has no replica. */
function queuesAround(route: RouteDefinition, graph: FleetGraph): WatchedQueue[] {
  const readBy = (reader: RouteDefinition): WatchedQueue[] =>
    (unlessMisconfigured(() => workQueuesOf(reader, graph)) ?? [])
      .filter(({ role }) => role === 'source' || (role === 'side' && reader === route))
      .flatMap(({ broker, queue, dead }) => [
        { stage: reader.name, broker, queue, dead: false },
        { stage: reader.name, broker, queue: dead, dead: true },
      ]);
  const fed = targetsOf(route).flatMap((endpoint): WatchedQueue[] => {
    const [readers, place] = [graph.readersOf(endpoint), graph.placeOf(endpoint)];
    if (readers.length > 0 || !place || isTopic(place.destination)) return readers.flatMap(readBy);
    return [{ stage: '', broker: place.broker, queue: place.destination, dead: false }];
  });
  return [...readBy(route), ...fed];
}

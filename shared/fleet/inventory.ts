import type { BrokerName, QueueSpec } from '../brokers/broker.ts';
import { deployOptions } from '../core/deployment.ts';
import { parseOptions } from '../core/options.ts';
import { type RetryOptions, retryPolicy } from '../core/retry-policy.ts';
import type { Settings } from '../core/settings.ts';
import { polledBy, type RouteDefinition, type Step, stepsOf } from '../core/steps.ts';
import { deadQueueOf, queueName, sideQueueOf } from '../endpoints/queue/names.ts';
import { borrowsQueue, queueReadBy } from '../endpoints/schemes.ts';
import { lengthOfDelay } from '../patterns/delay.ts';
import type { StateStore, Outbox } from '../state/store.ts';
import { startsByItself } from './fleet.ts';
import type { FleetGraph } from './graph.ts';
import { unlessMisconfigured } from './local-routes.ts';

/** A queue from which a route takes work. */
export interface WorkQueue {
  /** A `side` queue is the route's own: it holds a split's parts, a delay's messages or a source's failed inputs. */
  readonly role: 'source' | 'side' | 'polled';
  readonly broker: BrokerName | undefined;
  readonly queue: QueueSpec;
  readonly dead: QueueSpec;
}

export type GroupStep = Step<'aggregate' | 'gather' | 'resequence'>;

/** Every wait that the route's policies can ask for. */
export function retryDelaysOf({ retry, handlers }: RouteDefinition, settings: Settings): number[] {
  const stated = handlers.flatMap(({ options }) => (options as { retry?: RetryOptions }).retry ?? []);
  return [...new Set([retry, ...stated].flatMap((options) => retryPolicy(options, settings).delays))];
}

/** It throws if a setting that names one of them is absent. */
export function workQueuesOf(route: RouteDefinition, { fleet, settings }: FleetGraph): WorkQueue[] {
  const read = (role: WorkQueue['role'], from: RouteDefinition['from']): WorkQueue[] => {
    const place = queueReadBy({ name: route.name, from }, settings, fleet);
    return place
      ? [{ role, broker: place.broker, queue: place.destination, dead: deadQueueOf(place.destination.name) }]
      : [];
  };
  const sources = read('source', route.from);
  const { broker, dead = deadQueueOf(queueName(fleet.prefix, route.name)) } = sources[0] ?? {};
  const sides = [
    ...(borrowsQueue(route, settings, fleet) ? ['from'] : []),
    ...stepsOf(route).flatMap(({ kind, id }) => (kind === 'split' ? id : [])),
    ...unenclosed(route.steps).flatMap((step) =>
      step.kind === 'delay' && lengthOfDelay(step, settings).mayBeLong ? step.id : [],
    ),
  ];
  return [
    ...sources,
    ...sides.map((step): WorkQueue => ({
      role: 'side',
      broker,
      queue: sideQueueOf(fleet.prefix, route.name, step),
      dead,
    })),
    ...polledBy(route).flatMap((from) => read('polled', from)),
  ];
}

/** A choice's branches go on into the route. Any other block is closed. */
const unenclosed = (steps: readonly Step[]): Step[] =>
  steps.flatMap((step) =>
    step.kind === 'choice' ? step.branches.flatMap((branch) => unenclosed(branch.steps)) : step,
  );

/** 0 for a route that runs inside others, or only when it is told to. */
export function minReplicasOf(route: RouteDefinition, { fleet, settings }: FleetGraph): number {
  const stated = () =>
    fleet.routes.includes(route) && startsByItself(route, settings)
      ? parseOptions(deployOptions, route.deploy ?? {}, 'deploy', settings).minReplicas
      : 0;
  return unlessMisconfigured(stated) ?? 0;
}

export const groupStepsOf = (route: RouteDefinition): GroupStep[] =>
  stepsOf(route).filter(
    (step) => step.kind === 'aggregate' || step.kind === 'gather' || step.kind === 'resequence',
  );

export function outboxOf(store: StateStore, stage: string, step: GroupStep): Outbox {
  if (step.kind === 'gather') return store.batches(step.batch);
  return store[step.kind === 'aggregate' ? 'aggregates' : 'sequences'](`${stage}/${step.id}`);
}

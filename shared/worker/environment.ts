import type { Clock } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import { ConfigError } from '../core/errors.ts';
import { once } from '../core/maybe-async.ts';
import type { Receivers } from '../endpoints/local/receivers.ts';
import type { EndpointServices } from '../endpoints/scheme.ts';
import type { BatchPlan } from '../fleet/batch-plan.ts';
import type { Connections } from '../fleet/connections.ts';
import type { FleetGraph } from '../fleet/graph.ts';
import type { Observer } from './observer.ts';

/** What the stages of one process share. */
export interface Environment {
  readonly graph: FleetGraph;
  readonly plan: BatchPlan;
  readonly connections: Connections;
  readonly receivers: Receivers;
  readonly clock: Clock;
  readonly log: Logger;
  readonly observer: Observer | undefined;
  readonly trace: boolean;
}

/** What an endpoint gets from the process. A stage adds what it has of its own. */
export function servicesOf(
  { graph, connections, receivers, clock, log }: Environment,
  stage: string,
): EndpointServices {
  const { broker, requester, store, sharesState } = connections;
  return {
    stage,
    clock,
    log,
    broker,
    requester,
    store,
    sharesState,
    receivers,
    fleet: graph.fleet,
    settings: graph.settings,
    ownStore: once(() => connections.newOwnStore()),
    subscriptionsOf: (topic) => graph.subscriptionsOf(topic),
    home: undefined,
    retryDelays: [],
    partHeld: () => Promise.resolve(),
    failedInputs: () => Promise.reject(new ConfigError('Only a route can read an endpoint')),
  };
}

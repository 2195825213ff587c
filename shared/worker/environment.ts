import type { Clock } from '../core/clock.ts';
import type { Logger, Resource } from '../core/context.ts';
import type { Endpoint, Purpose } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import type { Target } from '../core/exchange.ts';
import { once } from '../core/maybe-async.ts';
import type { Sharing } from '../core/sharing.ts';
import type { Work } from '../core/work.ts';
import type { Receivers } from '../endpoints/local/receivers.ts';
import type { EndpointServices } from '../endpoints/scheme.ts';
import type { BatchPlan } from '../fleet/batch-plan.ts';
import type { Connections } from '../fleet/connections.ts';
import type { FleetGraph } from '../fleet/graph.ts';
import type { Wrapper, Wrappers } from '../route/compile.ts';
import type { Observer } from './observer.ts';

/** Where the test kit takes hold of a running fleet. */
export interface Instruments {
  /** Gives what a step is to call. `open` opens the real endpoint. */
  readonly target?: (endpoint: Endpoint, purpose: Purpose, open: () => Promise<Target>) => Promise<Target>;
  readonly step?: (stage: string) => Wrapper;
  readonly block?: Wrappers['block'];
  readonly work?: (work: Work) => Work;
  /** See `EndpointServices`. */
  readonly portsOnDemand?: boolean;
  /** Gives what is to be opened in the resource's place. */
  readonly resource?: (resource: Resource<unknown>) => Resource<unknown>;
}

/** What the stages of one process share. */
export interface Environment {
  readonly graph: FleetGraph;
  readonly plan: BatchPlan;
  readonly connections: Connections;
  readonly receivers: Receivers;
  readonly sharing: Sharing;
  readonly clock: Clock;
  readonly log: Logger;
  readonly observer: Observer | undefined;
  readonly instruments: Instruments;
  readonly trace: boolean;
}

/** What an endpoint gets from the process. A stage adds what it has of its own. */
export function servicesOf(
  { graph, connections, receivers, sharing, instruments, clock, log }: Environment,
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
    sharing,
    connectTimeout: connections.connectTimeout,
    serversAway: () => connections.states.flatMap(([role, connected]) => (connected ? [] : role)),
    portsOnDemand: instruments.portsOnDemand ?? false,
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

import { isTopic, type QueueSpec } from '../brokers/broker.ts';
import type { Endpoint } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import type { Settings } from '../core/settings.ts';
import {
  balancesRequests,
  endpointsOf,
  polledBy,
  type RouteDefinition,
  type Step,
  stepsOf,
  targetsOf,
} from '../core/steps.ts';
import { browsedBy } from '../endpoints/browse/index.ts';
import type { Place } from '../endpoints/scheme.ts';
import { placeOf, queueReadBy } from '../endpoints/schemes.ts';
import { localName, locate } from '../endpoints/uri.ts';
import { allRoutes, type Fleet } from './fleet.ts';
import { LocalRoutes, unlessMisconfigured } from './local-routes.ts';

/** What is sent to these leaves the fleet, even if a stage reads it again. */
const OUTSIDE = /^(file|https?|mqtt|soap|sql):/i;

interface Use {
  readonly route: RouteDefinition;
  readonly endpoint: Endpoint;
  readonly place: Place;
}

/** How the fleet's queues and topics join its stages. */
export class FleetGraph {
  readonly local: LocalRoutes;

  constructor(
    readonly fleet: Fleet,
    readonly settings: Settings,
    /** The fleet's broker, which an endpoint may also name. */
    readonly brokerKind: string,
  ) {
    this.local = new LocalRoutes(fleet, settings);
  }

  /** The routes, and the `direct:` and `seda:` routes that must run beside them. */
  withLocalRoutes(routes: readonly RouteDefinition[]): RouteDefinition[] {
    return [...new Set([...routes, ...routes.flatMap((route) => [...this.local.neededBy(route)])])];
  }

  /** Undefined also if the endpoint is wrong or lacks a setting: the stage that opens it reports that. */
  placeOf(endpoint: Endpoint): Place | undefined {
    return unlessMisconfigured(() => placeOf(endpoint, this.settings, this.fleet));
  }

  queueReadBy(route: RouteDefinition): Place<QueueSpec> | undefined {
    return unlessMisconfigured(() => queueReadBy(route, this.settings, this.fleet));
  }

  queueBrowsedBy({ from }: RouteDefinition): Place | undefined {
    if (!/^browse:/i.test(from.uri)) return undefined;
    return unlessMisconfigured(() => browsedBy(locate(from, this.settings), this.fleet));
  }

  /** The stages that get what is sent to the endpoint. */
  readersOf(endpoint: Endpoint): RouteDefinition[] {
    const local = this.local.byName.get(
      unlessMisconfigured(() => localName(locate(endpoint, this.settings))) ?? '',
    );
    if (local) return [local];
    const identity = (each: Endpoint): string | undefined =>
      this.identityOf(this.placeOf(each)) ??
      (OUTSIDE.test(each.uri) ? undefined : each.uri.replace(/\?.*/, ''));
    const wanted = identity(endpoint);
    return wanted === undefined ? [] : this.fleet.routes.filter(({ from }) => identity(from) === wanted);
  }

  /** The copies of a topic that the fleet's stages read. A queue has none. */
  subscriptionsOf(endpoint: Endpoint): QueueSpec[] {
    const queues = this.readersOf(endpoint).flatMap((route) => this.queueReadBy(route)?.destination ?? []);
    return queues.filter(({ subscription }) => subscription);
  }

  /** The fleet's own description of a place, with its contracts. A stage's copy of a topic has the topic's. */
  describe(wanted: Place): Use | undefined {
    const uses = this.uses().filter(({ place }) => this.identityOf(place) === this.identityOf(wanted));
    return uses.find(({ endpoint }) => endpoint.format ?? endpoint.replyFormat) ?? uses[0];
  }

  /** Whichever end made the queue would otherwise decide, and on some brokers only. */
  checkPriorities(): void {
    const uses = this.uses();
    const hasPriorities = ({ place }: Use): boolean => place.destination.type === 'priority';
    const prioritised = new Set(uses.filter(hasPriorities).map(({ place }) => this.identityOf(place)));
    const odd = uses.find((use) => !hasPriorities(use) && prioritised.has(this.identityOf(use.place)));
    if (!odd) return;
    throw new ConfigError(
      `Stage '${odd.route.name}': '${odd.endpoint.uri}' needs type: 'priority', as it has elsewhere in the fleet`,
    );
  }

  /** True if it reads a service, or if a stage of the fleet sends it requests. */
  answersRequests(route: RouteDefinition): boolean {
    return (
      'replyFormat' in route.from || this.fleet.routes.some((other) => this.askedBy(other).includes(route))
    );
  }

  /** Stages in the order in which to stop them: one that answers requests outlasts those that ask it. */
  stopOrder(stages: readonly RouteDefinition[]): RouteDefinition[][] {
    if (stages.length === 0) return [];
    const asked = new Set(stages.flatMap((stage) => this.askedBy(stage)));
    const later = stages.filter((stage) => asked.has(stage));
    if (later.length === stages.length) return [later];
    return [stages.filter((stage) => !asked.has(stage)), ...this.stopOrder(later)];
  }

  /** Every place that a route names, and then the queue that it reads, which for a topic is its own copy. */
  private uses(): Use[] {
    return allRoutes(this.fleet).flatMap((route) => {
      const use = (endpoint: Endpoint, place: Place | undefined) =>
        place ? [{ route, endpoint, place }] : [];
      const named = [route.from, ...targetsOf(route), ...polledBy(route)].flatMap((endpoint) =>
        use(endpoint, this.placeOf(endpoint)),
      );
      return [...named, ...use(route.from, this.queueReadBy(route) ?? this.queueBrowsedBy(route))];
    });
  }

  /** The same for every way of naming one place. */
  identityOf(place: Place | undefined): string | undefined {
    if (!place) return undefined;
    const { broker = this.brokerKind, destination } = place;
    return `${broker} ${isTopic(destination) ? 'topic' : 'queue'} ${destination.name}`;
  }

  /** The routes that get its requests. */
  askedBy(route: RouteDefinition): RouteDefinition[] {
    const asking = this.withLocalRoutes([route]).flatMap(stepsOf).filter(asks);
    return asking.flatMap(endpointsOf).flatMap((endpoint) => this.readersOf(endpoint));
  }
}

export const asks = (step: Step): boolean =>
  step.kind === 'loadBalance' ? balancesRequests(step) : step.kind !== 'to';

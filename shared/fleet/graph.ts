import type { QueueSpec } from '../brokers/broker.ts';
import type { Endpoint } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import type { Settings } from '../core/settings.ts';
import { allSteps, type RouteDefinition } from '../core/steps.ts';
import { queueOf } from '../endpoints/schemes.ts';
import type { Fleet } from './fleet.ts';

/** How the fleet's queues join its stages. */
export class FleetGraph {
  constructor(
    readonly fleet: Fleet,
    readonly settings: Settings,
  ) {}

  /** Undefined also if the endpoint is wrong or lacks a setting: the stage that opens it reports that. */
  queueOf(endpoint: Endpoint): QueueSpec | undefined {
    try {
      return queueOf(endpoint, this.settings, this.fleet.prefix);
    } catch (error) {
      if (error instanceof ConfigError) return undefined;
      throw error;
    }
  }

  /** The stages that get what is sent to the endpoint. */
  readersOf(endpoint: Endpoint): RouteDefinition[] {
    const identity = (each: Endpoint): string | undefined =>
      this.queueOf(each)?.name ??
      (/^(queue:|\{\{)/.test(each.uri) ? each.uri.replace(/\?.*/, '') : undefined);
    const wanted = identity(endpoint);
    return wanted === undefined ? [] : this.fleet.routes.filter(({ from }) => identity(from) === wanted);
  }

  /** The fleet's own description of a queue, with its contracts, by the queue's name on the broker. */
  endpointOf(queue: string): Endpoint | undefined {
    const uses = this.fleet.routes
      .flatMap(({ from, steps }) => [
        from,
        ...allSteps(steps).flatMap((step) => ('endpoint' in step ? step.endpoint : [])),
      ])
      .filter((endpoint) => this.queueOf(endpoint)?.name === queue);
    return uses.find(({ format, replyFormat }) => format ?? replyFormat) ?? uses[0];
  }

  /** Stages in the order in which to stop them: one that answers requests outlasts those that ask it. */
  stopOrder(stages: readonly RouteDefinition[]): RouteDefinition[][] {
    if (stages.length === 0) return [];
    const asked = new Set(stages.flatMap((stage) => this.askedBy(stage)));
    const later = stages.filter((stage) => asked.has(stage));
    if (later.length === stages.length) return [later];
    return [stages.filter((stage) => !asked.has(stage)), ...this.stopOrder(later)];
  }

  private askedBy({ steps }: RouteDefinition): RouteDefinition[] {
    return allSteps(steps).flatMap((step) =>
      'endpoint' in step && step.kind !== 'to' ? this.readersOf(step.endpoint) : [],
    );
  }
}

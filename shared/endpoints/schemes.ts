import { BROKER_NAMES, type QueueSpec } from '../brokers/broker.ts';
import type { Endpoint, Purpose, Target } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import { suggest } from '../core/options.ts';
import type { Settings } from '../core/settings.ts';
import type { RouteDefinition } from '../core/steps.ts';
import type { Source } from '../core/work.ts';
import { fileScheme } from './file/index.ts';
import { queueScheme } from './queue/index.ts';
import type { EndpointServices, FleetNames, Place, Scheme } from './scheme.ts';
import { locate, type Location } from './uri.ts';

const SCHEMES = new Map<string, Scheme>([
  ['file', fileScheme],
  ...['queue', 'topic', ...BROKER_NAMES].map((name) => [name, queueScheme] as const),
]);

function schemeOf({ scheme, label }: Location): Scheme {
  const found = SCHEMES.get(scheme);
  if (!found)
    throw new ConfigError(
      `${label} has the unknown scheme '${scheme}'. ${suggest(scheme, [...SCHEMES.keys()])}`,
    );
  return found;
}

export function openSource(endpoint: Endpoint, services: EndpointServices): Promise<Source> {
  const location = locate(endpoint, services.settings);
  return schemeOf(location).source(location, services, endpoint);
}

export function openTarget(
  endpoint: Endpoint,
  services: EndpointServices,
  purpose: Purpose,
): Promise<Target> {
  const location = locate(endpoint, services.settings);
  return schemeOf(location).target(location, services, endpoint, purpose);
}

/** The queue or topic that the endpoint names, if it names one. */
export function placeOf(endpoint: Endpoint, settings: Settings, fleet: FleetNames): Place | undefined {
  const location = locate(endpoint, settings);
  return schemeOf(location).places?.sentTo(location, fleet);
}

/** The queue that a route consumes, if any. For a topic, that is the stage's own copy. */
export function queueReadBy(
  { name, from }: Pick<RouteDefinition, 'name' | 'from'>,
  settings: Settings,
  fleet: FleetNames,
): Place<QueueSpec> | undefined {
  const location = locate(from, settings);
  return schemeOf(location).places?.readBy(location, fleet, name);
}

/** See `Scheme.folders`. Empty for an endpoint that has none. */
export function foldersOf(endpoint: Endpoint, settings: Settings, reading: boolean): string[] {
  const location = locate(endpoint, settings);
  return schemeOf(location).folders?.(location, reading) ?? [];
}

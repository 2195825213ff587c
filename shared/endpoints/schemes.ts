import type { QueueSpec } from '../brokers/broker.ts';
import type { Endpoint, Target } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import { suggest } from '../core/options.ts';
import type { Settings } from '../core/settings.ts';
import type { Source } from '../core/work.ts';
import { fileScheme } from './file/index.ts';
import { queueScheme } from './queue/index.ts';
import type { EndpointServices, Scheme } from './scheme.ts';
import { locate, type Location } from './uri.ts';

const SCHEMES = new Map<string, Scheme>([
  ['file', fileScheme],
  ['queue', queueScheme],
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

export function openTarget(endpoint: Endpoint, services: EndpointServices): Promise<Target> {
  const location = locate(endpoint, services.settings);
  return schemeOf(location).target(location, services, endpoint);
}

/** The queue that the endpoint names, if it names one. */
export function queueOf(endpoint: Endpoint, settings: Settings, prefix: string): QueueSpec | undefined {
  const location = locate(endpoint, settings);
  return schemeOf(location).queue?.(location, prefix);
}

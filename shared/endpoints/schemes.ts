import { BROKER_NAMES, type QueueSpec } from '../brokers/broker.ts';
import type { Endpoint, Purpose } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import type { Target } from '../core/exchange.ts';
import { checkOptionNames, suggest } from '../core/options.ts';
import type { Settings } from '../core/settings.ts';
import type { RouteDefinition } from '../core/steps.ts';
import type { Lender, Source } from '../core/work.ts';
import { browseScheme } from './browse/index.ts';
import { fileScheme } from './file/index.ts';
import { httpClient } from './http/client/index.ts';
import { eventsScheme } from './http/events/index.ts';
import { httpServing } from './http/server/index.ts';
import { directScheme } from './local/direct.ts';
import { sedaScheme } from './local/seda.ts';
import { logScheme } from './log.ts';
import { mqttScheme } from './mqtt/index.ts';
import { queueScheme } from './queue/index.ts';
import {
  type EndpointServices,
  type FleetNames,
  NOT_FROM_A_MESSAGE,
  type Place,
  type Scheme,
} from './scheme.ts';
import { soapScheme } from './soap/index.ts';
import { sqlScheme } from './sql/index.ts';
import { cronScheme, timerScheme } from './timer/index.ts';
import { locate, type Location } from './uri.ts';

const httpScheme: Scheme = { ...httpClient, ...httpServing };

const SCHEMES = new Map<string, Scheme>([
  ['browse', browseScheme],
  ['cron', cronScheme],
  ['direct', directScheme],
  ['file', fileScheme],
  ['http', httpScheme],
  ['https', httpScheme],
  ['log', logScheme],
  ['mqtt', mqttScheme],
  ['seda', sedaScheme],
  ['soap', soapScheme],
  ['sql', sqlScheme],
  ['sse', eventsScheme],
  ['timer', timerScheme],
  ...['queue', 'topic', ...BROKER_NAMES].map((name) => [name, queueScheme] as const),
]);

/** A fleet's own comes first, so that a scheme which Drover gains later changes nothing for it. */
export function schemeOf(
  { scheme, label }: Pick<Location, 'scheme' | 'label'>,
  { schemes = [] }: FleetNames,
): Scheme {
  const found = schemes.find(({ name }) => name === scheme)?.open ?? SCHEMES.get(scheme);
  if (found) return found;
  if (scheme === 'mock') throw new ConfigError(`${label} exists only in tests, with drover/testing`);
  const known = [...SCHEMES.keys(), ...schemes.map(({ name }) => name)];
  throw new ConfigError(`${label} has the unknown scheme '${scheme}'. ${suggest(scheme, known)}`);
}

function opener<Use extends 'source' | 'target' | 'lender'>(
  use: Use,
  endpoint: Endpoint,
  { settings, fleet }: EndpointServices,
): [Location, NonNullable<Scheme[Use]>] {
  const location = locate(endpoint, settings);
  const { [use]: open, ownsQuery, bindsExpressions } = schemeOf(location, fleet);
  if (
    !endpoint.literal &&
    !bindsExpressions &&
    (ownsQuery ? /\$\{(?!\{)/ : /^[^?]*\$\{(?!\{)/).test(endpoint.uri)
  )
    throw new ConfigError(
      `${location.label} has an expression in its address. Only toD and requestD take one`,
    );
  const verb = { source: 'read', target: 'sent to', lender: 'polled' }[use];
  if (!open) throw new ConfigError(`${location.label} cannot be ${verb}`);
  return [location, open];
}

export async function openSource(endpoint: Endpoint, services: EndpointServices): Promise<Source> {
  const [location, open] = opener('source', endpoint, services);
  return open(location, services, endpoint);
}

export async function openTarget(
  endpoint: Endpoint,
  services: EndpointServices,
  purpose: Purpose,
): Promise<Target> {
  const [location, open] = opener('target', endpoint, services);
  return open(location, services, endpoint, purpose);
}

export async function openLender(endpoint: Endpoint, services: EndpointServices): Promise<Lender> {
  const [location, open] = opener('lender', endpoint, services);
  return open(location, services, endpoint);
}

/** What can be checked at the start of a URI that a message completes. */
export function checkDynamicUri(
  start: string,
  { options = [], given = [] }: Record<'options' | 'given', readonly string[] | undefined>,
  fleet: FleetNames,
): void {
  const label = `'${start}'`;
  const { sendOptions, ownsQuery, bindsExpressions } = schemeOf(
    { scheme: start.replace(/:.*/s, '').toLowerCase(), label },
    fleet,
  );
  if (bindsExpressions) throw new ConfigError(NOT_FROM_A_MESSAGE);
  const names = [...(ownsQuery ? [] : options), ...given];
  if (sendOptions) checkOptionNames(Object.fromEntries(names.map((name) => [name, ''])), sendOptions, label);
}

/** The queue or topic that the endpoint names, if it names one. */
export function placeOf(endpoint: Endpoint, settings: Settings, fleet: FleetNames): Place | undefined {
  const location = locate(endpoint, settings);
  return schemeOf(location, fleet).places?.sentTo(location, fleet);
}

/** The queue that a route consumes, if any. For a topic, that is the stage's own copy. */
export function queueReadBy(
  { name, from }: Pick<RouteDefinition, 'name' | 'from'>,
  settings: Settings,
  fleet: FleetNames,
): Place<QueueSpec> | undefined {
  const location = locate(from, settings);
  return schemeOf(location, fleet).places?.readBy(location, fleet, name);
}

/** See `Scheme.folders`. Empty for an endpoint that has none. */
export function foldersOf(
  endpoint: Endpoint,
  settings: Settings,
  fleet: FleetNames,
  reading: boolean,
): string[] {
  const location = locate(endpoint, settings);
  return schemeOf(location, fleet).folders?.(location, reading) ?? [];
}

/** See `Scheme.borrowsQueue`. */
export function borrowsQueue(
  { from }: Pick<RouteDefinition, 'from'>,
  settings: Settings,
  fleet: FleetNames,
): boolean {
  const location = locate(from, settings);
  return schemeOf(location, fleet).borrowsQueue?.(location) ?? false;
}

/** See `Scheme.listensAt`. Undefined for a route that serves no HTTP. */
export function addressServedBy(
  { from }: Pick<RouteDefinition, 'from'>,
  settings: Settings,
  fleet: FleetNames,
) {
  const location = locate(from, settings);
  return schemeOf(location, fleet).listensAt?.(location);
}

import { type Endpoint, toEndpoint } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import { checkName, suggest, wildcard } from '../core/options.ts';
import type { Setting, Settings } from '../core/settings.ts';
import { allSteps, endpointsOf, type Handler, type RouteDefinition, stepsOf } from '../core/steps.ts';
import type { CustomScheme } from '../endpoints/scheme.ts';
import { bare } from '../endpoints/uri.ts';
import { toSteps } from '../route/drafts.ts';
import type { FleetHandler } from '../route/route.ts';

/** A route with any body type, as a list of routes holds it. */
export interface AnyRoute {
  /** Never present: it only carries the types. */
  readonly types?: { within: 'route' };
  /** @internal */
  readonly definition: RouteDefinition;
}

export interface FleetOptions {
  /** Goes into Redis keys and the names of the settings' environment variables. */
  readonly name: string;
  /** Each is a stage, unless it reads `direct:` or `seda:`. */
  readonly routes: readonly AnyRoute[];
  /** Goes before every queue's name and into Redis keys, so that two copies of a fleet can share servers. */
  readonly prefix?: string;
  /** Made with `setting`. */
  readonly settings?: readonly Setting[];
  /** Made with `onError`. */
  readonly onError?: readonly FleetHandler[];
  /** Made with `scheme`. */
  readonly schemes?: readonly CustomScheme[];
  /** The queues and topics that other programs feed or read, so that `drover topology check` expects no route to. */
  readonly external?: readonly (Endpoint | string)[];
}

/** What `fleet` makes: frozen, checked, and holding no connection. The CLI, `startFleet` and `testFleet` run it. */
export interface Fleet {
  readonly name: string;
  /** @internal Those that are stages. */
  readonly routes: readonly RouteDefinition[];
  /** @internal Those that read `direct:` or `seda:`, and so run in each process that sends to them. */
  readonly localRoutes: readonly RouteDefinition[];
  readonly prefix: string;
  readonly settings: readonly Setting[];
  readonly schemes: readonly CustomScheme[];
  readonly external: readonly Endpoint[];
}

const isLocal = ({ from }: RouteDefinition): boolean => /^(direct|seda):/i.test(from.uri);

/** The routes that work together. Each is a stage, which runs in any number of processes. */
export function fleet({
  name,
  routes,
  prefix = '',
  settings = [],
  onError = [],
  schemes = [],
  external = [],
}: FleetOptions): Fleet {
  checkName('fleet', name);
  const inherited = onError.map(({ handler }) => ({ ...handler, inherited: true }));
  const { handlers } = toSteps(`The fleet '${name}'`, [], inherited, 'fleet.');
  const definitions = routes.map((route, position): RouteDefinition => {
    const definition = (route as Partial<AnyRoute> | undefined)?.definition;
    if (!definition)
      throw new ConfigError(`routes[${position}] is not a route. Make one with route(name).from(endpoint)`);
    if (isLocal(definition)) checkLocal(definition);
    // A handler that sends a route's failures to that same route would never end.
    const feeds = ({ steps }: Handler) =>
      allSteps(steps)
        .flatMap(endpointsOf)
        .some(({ uri }) => bare(uri) === bare(definition.from.uri));
    return Object.freeze({
      ...definition,
      handlers: [...definition.handlers, ...handlers.filter((handler) => !feeds(handler))],
    });
  });
  const local = definitions.filter(isLocal);
  const lists = {
    'routes named': definitions.map((definition) => definition.name),
    'routes that read': local.map(({ from }) => bare(from.uri)),
    'settings named': settings.map(({ key }) => key),
    'schemes named': schemes.map((scheme) => scheme.name),
  };
  for (const [what, names] of Object.entries(lists)) {
    const twice = names.find((each, position) => names.indexOf(each) !== position);
    if (twice) throw new ConfigError(`The fleet '${name}' has two ${what} '${twice}'`);
  }
  const outside = external.map((endpoint) => toEndpoint(endpoint));
  const empty = { name, routes: [], localRoutes: [], prefix: '', settings, schemes, external: outside };
  return withPrefix(withRoutes(empty, definitions), prefix);
}

/** Sorts the routes into stages and local routes. */
export function withRoutes(base: Fleet, all: readonly RouteDefinition[]): Fleet {
  const routes = Object.freeze(all.filter((route) => !isLocal(route)));
  return Object.freeze({ ...base, routes, localRoutes: Object.freeze(all.filter(isLocal)) });
}

function checkLocal(route: RouteDefinition): void {
  const forwards = stepsOf(route).some(({ kind }) => kind === 'forward');
  const odd =
    (forwards && 'forward') ||
    (route.deploy && 'deploy') ||
    (route.autoStartup !== undefined && 'autoStartup');
  if (odd)
    throw new ConfigError(
      `The route '${route.name}' runs inside the stages that send to it, so it cannot have ${odd}`,
    );
}

export function withPrefix(base: Fleet, prefix: string): Fleet {
  return Object.freeze({ ...base, prefix: prefix && checkName('prefix', prefix) });
}

/** @internal */
export const allRoutes = ({ routes, localRoutes }: Fleet): RouteDefinition[] => [...routes, ...localRoutes];

export function startsByItself({ name, autoStartup = true }: RouteDefinition, settings: Settings): boolean {
  const text = settings.fill(String(autoStartup));
  if (text !== 'true' && text !== 'false')
    throw new ConfigError(`Stage '${name}': autoStartup must be true or false`);
  return text === 'true';
}

/** @internal The stages that match any of the names, in which `*` and `?` are wildcards. A name that matches none is an error. */
export function selectStages(
  { name, routes, localRoutes }: Fleet,
  patterns: readonly string[],
): RouteDefinition[] {
  const names = routes.map((route) => route.name);
  const matched = patterns.flatMap((pattern) => {
    const matches = names.filter((stage) => wildcard(pattern).test(stage));
    if (matches.length > 0) return matches;
    const advice = localRoutes.some((route) => route.name === pattern)
      ? 'That route runs inside the stages that send to it'
      : suggest(pattern, names);
    throw new ConfigError(`The fleet '${name}' has no stage '${pattern}'. ${advice}`);
  });
  return routes.filter((route) => matched.includes(route.name));
}

/** As `selectStages`. A wildcard passes over the stages that start only when told. */
export function stagesToStart(
  fleet: Fleet,
  patterns: readonly string[],
  settings: Settings,
): RouteDefinition[] {
  return selectStages(fleet, patterns).filter(
    (route) => patterns.includes(route.name) || startsByItself(route, settings),
  );
}

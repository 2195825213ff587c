import { ConfigError } from '../core/errors.ts';
import { checkName, suggest } from '../core/options.ts';
import type { RouteDefinition } from '../core/steps.ts';

/** A route with any body type, as a list of routes holds it. */
export interface AnyRoute {
  readonly definition: RouteDefinition;
}

export interface FleetOptions {
  /** Goes into Redis keys and the names of the settings' environment variables. */
  readonly name: string;
  readonly routes: readonly AnyRoute[];
  /** Goes before every queue's name and into Redis keys, so that two copies of a fleet can share servers. */
  readonly prefix?: string;
}

export interface Fleet {
  readonly name: string;
  readonly routes: readonly RouteDefinition[];
  readonly prefix: string;
}

/** The routes that work together. Each is a stage, which runs in any number of processes. */
export function fleet({ name, routes, prefix = '' }: FleetOptions): Fleet {
  checkName('fleet', name);
  const definitions = routes.map((route, position) => {
    const definition = (route as Partial<AnyRoute> | undefined)?.definition;
    if (!definition)
      throw new ConfigError(`routes[${position}] is not a route. Make one with route(name).from(endpoint)`);
    return definition;
  });
  const names = definitions.map((definition) => definition.name);
  const twice = names.find((stage, position) => names.indexOf(stage) !== position);
  if (twice) throw new ConfigError(`The fleet '${name}' has two routes named '${twice}'`);
  return withPrefix({ name, routes: Object.freeze(definitions), prefix: '' }, prefix);
}

export function withPrefix(base: Fleet, prefix: string): Fleet {
  return Object.freeze({ ...base, prefix: prefix && checkName('prefix', prefix) });
}

/** The stages that match any of the names, in which `*` and `?` are wildcards. A name that matches none is an error. */
export function selectStages({ name, routes }: Fleet, patterns: readonly string[]): RouteDefinition[] {
  const names = routes.map((route) => route.name);
  const matched = patterns.flatMap((pattern) => {
    const glob = pattern
      .replace(/[^\w*?]/g, '\\$&')
      .replaceAll('*', '.*')
      .replaceAll('?', '.');
    const matches = names.filter((stage) => new RegExp(`^${glob}$`).test(stage));
    if (matches.length === 0)
      throw new ConfigError(`The fleet '${name}' has no stage '${pattern}'. ${suggest(pattern, names)}`);
    return matches;
  });
  return routes.filter((route) => matched.includes(route.name));
}

import { ConfigError, ConfigErrors } from '../core/errors.ts';
import { nearestTo } from '../core/options.ts';
import { isSchema } from '../core/schema.ts';
import { PLACEHOLDER, type Settings } from '../core/settings.ts';
import { type RouteDefinition, stepsOf } from '../core/steps.ts';
import { isPlainObject } from '../core/values.ts';
import { allRoutes, type Fleet } from './fleet.ts';

/** Throws one error for every declared setting that is wrong, and every placeholder of the routes that has no value. */
export function checkSettings(fleet: Fleet, routes: readonly RouteDefinition[], settings: Settings): void {
  const problems = new Map<string, string>();
  const check = (read: () => unknown, place = ''): void => {
    try {
      read();
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      if (!problems.has(error.message)) problems.set(error.message, place + error.message);
    }
  };
  for (const { given, meant } of settings.misspelt())
    problems.set(given, `There is no setting '${given}'. Did you mean '${meant}'?`);
  for (const declared of fleet.settings) check(() => settings.get(declared));
  for (const route of routes) {
    for (const [place, data] of placesIn(route)) {
      for (const placeholder of placeholdersIn(data))
        check(() => settings.fill(placeholder), `Stage '${route.name}': ${place}`);
    }
  }
  const all = [...problems.values()];
  if (all.length > 1) throw new ConfigErrors(`${all.length} settings are missing or wrong`, all);
  if (all[0]) throw new ConfigError(all[0]);
}

/** It is no error, since a callback may ask for any key. */
export function likelyMisspelt(fleet: Fleet, given: readonly string[]): string[] {
  if (given.length === 0) return [];
  const written = allRoutes(fleet).flatMap((route) =>
    placeholdersIn([route.autoStartup, ...placesIn(route).map(([, data]) => data)]),
  );
  const keys = [
    ...fleet.settings.flatMap(({ key, secret }) => (secret ? [key, `${key}.file`] : key)),
    ...written.map((placeholder) => placeholder.replace(PLACEHOLDER, '$2').trim()),
  ];
  return given.flatMap((key) => {
    const nearest = keys.includes(key) ? undefined : nearestTo(key, keys);
    return nearest === undefined ? [] : `The fleet names no setting '${key}', but has '${nearest}'`;
  });
}

/** What may hold placeholders, and how an error says where that is. */
function placesIn(route: RouteDefinition): [string, unknown][] {
  return [
    ['', [route.from, route.retry, route.handlers.map(({ options }) => options)]],
    ...stepsOf(route).map((step): [string, unknown] => [
      `Step '${step.id}': `,
      // Only text is filled: a header that is an object is left as it is.
      'value' in step ? typeof step.value !== 'object' && step.value : step,
    ]),
  ];
}

function placeholdersIn(data: unknown): string[] {
  if (typeof data === 'string') return data.match(PLACEHOLDER) ?? [];
  if (typeof data === 'function') return 'expression' in data ? placeholdersIn(data.expression) : [];
  if (Array.isArray(data)) return data.flatMap(placeholdersIn);
  if (!isPlainObject(data) || isSchema(data)) return [];
  return Object.entries(data).flatMap(([name, value]) => (name === 'steps' ? [] : placeholdersIn(value)));
}

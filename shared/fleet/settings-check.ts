import { ConfigError, ConfigErrors } from '../core/errors.ts';
import { isSchema } from '../core/schema.ts';
import { PLACEHOLDER, type Settings } from '../core/settings.ts';
import { type RouteDefinition, stepsOf } from '../core/steps.ts';
import { isPlainObject } from '../core/values.ts';
import type { Fleet } from './fleet.ts';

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
    const places: [string, unknown][] = [
      ['', [route.from, route.retry, route.handlers.map(({ options }) => options)]],
      ...stepsOf(route).map((step): [string, unknown] => [
        `Step '${step.id}': `,
        // Only text is filled: a header that is an object is left as it is.
        'value' in step ? typeof step.value !== 'object' && step.value : step,
      ]),
    ];
    for (const [place, data] of places) {
      for (const placeholder of placeholdersIn(data))
        check(() => settings.fill(placeholder), `Stage '${route.name}': ${place}`);
    }
  }
  const all = [...problems.values()];
  if (all.length > 1) throw new ConfigErrors(`${all.length} settings are missing or wrong`, all);
  if (all[0]) throw new ConfigError(all[0]);
}

function placeholdersIn(data: unknown): string[] {
  if (typeof data === 'string') return data.match(PLACEHOLDER) ?? [];
  if (typeof data === 'function') return 'expression' in data ? placeholdersIn(data.expression) : [];
  if (Array.isArray(data)) return data.flatMap(placeholdersIn);
  if (!isPlainObject(data) || isSchema(data)) return [];
  return Object.entries(data).flatMap(([name, value]) => (name === 'steps' ? [] : placeholdersIn(value)));
}

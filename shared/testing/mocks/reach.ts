import { ConfigError } from '../../core/errors.ts';
import type { Settings } from '../../core/settings.ts';
import { type RouteDefinition, stepsOf, targetsOf } from '../../core/steps.ts';
import type { CustomScheme } from '../../endpoints/scheme.ts';
import { schemeOf } from '../../endpoints/schemes.ts';
import { uriTemplate } from '../../expressions/uri-template.ts';
import { allRoutes, type Fleet } from '../../fleet/fleet.ts';
import { unlessMisconfigured } from '../../fleet/local-routes.ts';
import { labelOf, type Spelling, type UriPattern } from '../uri-match.ts';

/** How the URIs begin that the route makes from messages. */
function dynamicStarts(route: RouteDefinition, settings: Settings): string[] {
  return stepsOf(route).flatMap((step) => {
    if (!('uri' in step)) return [];
    const { allow } = step.options as { allow?: string | string[] };
    const { uri } = step;
    const starts = unlessMisconfigured(() =>
      allow === undefined && typeof uri === 'string'
        ? [uriTemplate(uri, settings).start]
        : [allow ?? []].flat().map((pattern) => settings.fill(pattern)),
    );
    return (starts ?? []).map((start) => start.replace(/\*.*/s, '')).filter((start) => start.includes(':'));
  });
}

/** Throws for a pattern that no route can send to, since its mock would pass any test of "nothing was sent". */
export function checkReach(
  what: string,
  pattern: UriPattern,
  fleet: Fleet,
  settings: Settings,
  spelling: Spelling,
): void {
  const routes = allRoutes(fleet);
  const matches = spelling.matcher(pattern);
  const fixed = routes.flatMap(targetsOf);
  const starts = routes.flatMap((route) => dynamicStarts(route, settings));
  if (fixed.some((endpoint) => unlessMisconfigured(() => matches(endpoint)))) return;
  if (starts.some((start) => spelling.mayMatch(pattern, start))) return;

  const names = fixed.map((endpoint) => unlessMisconfigured(() => spelling.nameOf(endpoint)) ?? endpoint.uri);
  const known = [...new Set([...names, ...starts.map((start) => `${start}...`)])];
  throw new ConfigError(
    `${what} matches nothing that the fleet sends to. It sends to: ${known.join(', ') || 'nothing'}`,
  );
}

/** `mock:`, and the schemes that the fleet lacks and the test mocks. Only a call that no mock takes reaches one. */
export function standInSchemes(
  patterns: readonly UriPattern[],
  fleet: Fleet,
  settings: Settings,
): CustomScheme[] {
  const named = patterns.flatMap(
    (pattern) => /^([a-z][\w+.-]*):/i.exec(settings.fill(labelOf(pattern)))?.[1] ?? [],
  );
  const lacking = [...new Set(['mock', ...named.map((name) => name.toLowerCase())])].filter(
    (scheme) => !unlessMisconfigured(() => schemeOf({ scheme, label: scheme }, fleet)),
  );
  return lacking.map((name) => ({
    name,
    open: {
      target({ label }) {
        throw new ConfigError(`No mock matches ${label}, and the fleet has no scheme '${name}'`);
      },
    },
  }));
}

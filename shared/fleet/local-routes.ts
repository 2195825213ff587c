import { ConfigError } from '../core/errors.ts';
import type { Settings } from '../core/settings.ts';
import { endpointsOf, type RouteDefinition, type Step, stepsOf } from '../core/steps.ts';
import { uriPatterns } from '../expressions/uri-patterns.ts';
import { uriTemplate } from '../expressions/uri-template.ts';
import { bare, localName, locate } from '../endpoints/uri.ts';
import type { Fleet } from './fleet.ts';

/** Undefined also if it is wrong or lacks a setting: the stage that opens it reports that. */
export function unlessMisconfigured<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof ConfigError) return undefined;
    throw error;
  }
}

/** Which of the fleet's `direct:` and `seda:` routes a stage needs beside it. */
export class LocalRoutes {
  /** By the URI that each reads. */
  readonly byName = new Map<string, RouteDefinition>();

  /** @internal */
  constructor(
    { localRoutes }: Fleet,
    private readonly settings: Settings,
  ) {
    for (const route of localRoutes)
      this.byName.set(
        unlessMisconfigured(() => localName(locate(route.from, settings))) ?? route.from.uri,
        route,
      );
  }

  /** Those that the route may send to, and those that they may. */
  neededBy(route: RouteDefinition, found = new Set<RouteDefinition>()): Set<RouteDefinition> {
    const steps = this.byName.size > 0 ? stepsOf(route) : [];
    for (const [name, local] of this.byName) {
      const reaches = (step: Step) => unlessMisconfigured(() => this.mayReach(step, name));
      if (!found.has(local) && steps.some(reaches)) this.neededBy(local, found.add(local));
    }
    return found;
  }

  private mayReach(step: Step, name: string): boolean {
    const { settings } = this;
    if (!('uri' in step)) return endpointsOf(step).some((to) => localName(locate(to, settings)) === name);
    return maySendTo(step, name, settings);
  }
}

/** Whether a step whose URI a message completes may send to this one. */
export function maySendTo(step: Extract<Step, { uri: unknown }>, uri: string, settings: Settings): boolean {
  const { allow } = step.options as { allow?: string | string[] };
  if (allow === undefined)
    return typeof step.uri === 'string' && uri.startsWith(bare(uriTemplate(step.uri, settings).start));
  return uriPatterns([allow].flat().map((pattern) => bare(settings.fill(pattern))))(uri);
}

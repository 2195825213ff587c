import { type Endpoint, toEndpoint } from '../core/endpoint.ts';
import { ConfigError } from '../core/errors.ts';
import type { Untyped } from '../core/message.ts';
import { wildcard } from '../core/options.ts';
import { endpointsOf, type RouteDefinition, type Step, type StepKind, stepsOf } from '../core/steps.ts';
import { unlessMisconfigured } from '../fleet/local-routes.ts';
import { branchOf, type Effect } from '../route/builder.ts';
import { toSteps } from '../route/drafts.ts';
import { checkNesting } from '../route/nesting.ts';
import { labelOf, type Spelling, type UriPattern } from './uri-match.ts';

/** Which steps to change. A step must fit all that is given. */
export interface Selector {
  /** `*` and `?` are wildcards. */
  readonly id?: string;
  /** Of a step that sends to, requests or polls a fixed endpoint. */
  readonly uri?: UriPattern;
  /** The name of the method that added the step. */
  readonly type?: Exclude<StepKind, `${string}Block`>;
  /** Among those that fit, in reading order: from 0, or from -1 for the last; or a first and a last. */
  readonly index?: number | readonly [first: number, last: number];
  /** 1 is the route's own steps, 2 also those in their blocks, and so on. */
  readonly maxDepth?: number;
}

interface Tools {
  readonly spelling: Spelling;
  /** Finishes added steps, with ids that no other has. */
  stepsOf(piece: unknown): readonly Step[];
}

type Change = (route: RouteDefinition, tools: Tools) => RouteDefinition;

/** Changes to one route, made in order on a copy of its tree. The steps that stay keep their ids. */
export class Advice {
  /** @internal */
  constructor(private readonly changes: readonly Change[] = []) {}

  /** A queue or topic that is named by a URI keeps the old input's contract. */
  replaceFrom(source: Endpoint | string): Advice {
    return this.with((route) => {
      const { format, replyFormat } = route.from;
      const keeps =
        typeof source === 'string' && /^(queue|topic):/.test(source) && !route.from.uri.startsWith('file:');
      return { ...route, from: { ...toEndpoint(source), ...(keeps && { format, replyFormat }) } };
    });
  }

  /** Adds steps before the route's first. */
  addFirst<Body = Untyped>(piece: Effect<Body>): Advice {
    return this.with((route, tools) => ({ ...route, steps: [...tools.stepsOf(piece), ...route.steps] }));
  }

  /** Adds steps after the route's last. */
  addLast<Body = Untyped>(piece: Effect<Body>): Advice {
    return this.with((route, tools) => ({ ...route, steps: [...route.steps, ...tools.stepsOf(piece)] }));
  }

  /** Puts steps in the place of each step that fits. Text in place of a selector is an id. */
  replace<Body = Untyped>(which: Selector | string, piece: Effect<Body>): Advice {
    return this.weave(which, (_, tools) => tools.stepsOf(piece));
  }

  /** Takes out each step that fits. */
  remove(which: Selector | string): Advice {
    return this.weave(which, () => []);
  }

  /** Adds steps before each step that fits. */
  before<Body = Untyped>(which: Selector | string, piece: Effect<Body>): Advice {
    return this.weave(which, (step, tools) => [...tools.stepsOf(piece), step]);
  }

  /** Adds steps after each step that fits. */
  after<Body = Untyped>(which: Selector | string, piece: Effect<Body>): Advice {
    return this.weave(which, (step, tools) => [step, ...tools.stepsOf(piece)]);
  }

  /** Runs the steps before each send or request to a fixed endpoint that matches, or with `skip` in its place. */
  interceptSend<Body = Untyped>(uri: UriPattern, piece: Effect<Body>, { skip = false } = {}): Advice {
    return skip ? this.replace({ uri }, piece) : this.before({ uri }, piece);
  }

  /** @internal */
  applyTo(original: RouteDefinition, spelling: Spelling): RouteDefinition {
    const owner = `The advice for '${original.name}'`;
    let route = original;
    let added = Math.max(0, ...stepsOf(route).map(({ id }) => Number(/^advice(\d+)\./.exec(id)?.[1] ?? 0)));
    const finish = (piece: unknown) =>
      toSteps(owner, branchOf('advice', piece).steps, [], `advice${++added}.`).steps;
    for (const change of this.changes) route = change(route, { spelling, stepsOf: finish });
    checkNesting(owner, route.steps, route.handlers);
    return route;
  }

  private with(change: Change): Advice {
    return new Advice([...this.changes, change]);
  }

  private weave(
    which: Selector | string,
    replacement: (step: Step, tools: Tools) => readonly Step[],
  ): Advice {
    const selector = typeof which === 'string' ? { id: which } : which;
    return this.with((route, tools) => {
      const chosen = new Set(select(route, selector, tools.spelling));
      const inside = <Holder extends { readonly steps: readonly Step[] }>(holder: Holder): Holder => ({
        ...holder,
        steps: holder.steps.flatMap((step) => {
          const rebuilt = 'branches' in step ? { ...step, branches: step.branches.map(inside) } : step;
          return chosen.has(step) ? replacement(rebuilt, tools) : [rebuilt];
        }),
      });
      return { ...inside(route), handlers: route.handlers.map(inside) };
    });
  }
}

const reached = (step: Step): readonly Endpoint[] =>
  step.kind === 'pollEnrich' ? [step.source] : endpointsOf(step);

function select(route: RouteDefinition, selector: Selector, spelling: Spelling): Step[] {
  const { id, uri, type, index = [0, -1], maxDepth = Infinity, ...odd } = selector;
  const [unknown] = Object.keys(odd);
  if (unknown)
    throw new ConfigError(`A selector has no '${unknown}'. It takes id, uri, type, index and maxDepth`);
  const matches = uri === undefined ? undefined : spelling.matcher(uri);
  const within = (steps: readonly Step[], depth: number): Step[] =>
    depth > maxDepth
      ? []
      : steps.flatMap((step) => [
          step,
          ...('branches' in step ? step.branches.flatMap((each) => within(each.steps, depth + 1)) : []),
        ]);

  const fitting = [route, ...route.handlers]
    .flatMap(({ steps }) => within(steps, 1))
    .filter(
      (step) =>
        (id === undefined || wildcard(id).test(step.id)) &&
        (type === undefined || type === step.kind.replace(/Block$/, '')) &&
        (!matches || reached(step).some((endpoint) => unlessMisconfigured(() => matches(endpoint)))),
    );
  const [first, last] = typeof index === 'number' ? [index, index] : index;
  const chosen = fitting.slice(first, last + 1 || undefined);
  if (chosen.length > 0) return chosen;

  const asked = JSON.stringify({ ...selector, uri: uri && labelOf(uri) });
  const steps = stepsOf(route).map((step) =>
    [step.id, ...reached(step).map((each) => `(${each.uri})`)].join(' '),
  );
  throw new ConfigError(
    `The advice ${asked} matches no step of '${route.name}'. Its steps are: ${steps.join(', ') || 'none'}`,
  );
}

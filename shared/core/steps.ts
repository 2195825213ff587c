import type { Callback, Context, Resource } from './context.ts';
import type { DeployOptions } from './deployment.ts';
import type { Endpoint } from './endpoint.ts';
import type { Format } from './format.ts';
import type { Message } from './message.ts';
import type { RetryOptions } from './retry-policy.ts';

// The builder has checked the body types, so the tree no longer has them.
export type AnyCallback = Callback<unknown, unknown>;

export interface Branch {
  /** Absent for `otherwise`. */
  readonly test?: AnyCallback;
  readonly steps: readonly Step[];
}

interface StepData {
  map: { callback: AnyCallback };
  tap: { callback: AnyCallback };
  filter: { callback: AnyCallback };
  setHeader: { name: string; value: unknown };
  log: { text: string | AnyCallback; options: object };
  choice: { branches: readonly Branch[] };
  to: { endpoint: Endpoint };
  forward: { endpoint: Endpoint };
  request: { endpoint: Endpoint };
  enrich: {
    endpoint: Endpoint;
    request: AnyCallback | undefined;
    merge: ((message: Message, reply: unknown, context: Context) => unknown) | undefined;
  };
  split: { callback: AnyCallback; batch: string | undefined; options: object };
  aggregate: { options: object };
  gather: { batch: string; options: object };
  marshal: { format: Format };
  unmarshal: { format: Format };
}

export type StepKind = keyof StepData;

/** One node of a route's tree: frozen, plain data. Its id is unique in the route. */
export type Step<Kind extends StepKind = StepKind> = {
  [Each in Kind]: { readonly kind: Each; readonly id: string } & Readonly<StepData[Each]>;
}[Kind];

export interface RouteDefinition {
  readonly name: string;
  readonly from: Endpoint;
  readonly retry: RetryOptions | undefined;
  readonly deploy?: DeployOptions;
  readonly resources: readonly Resource<unknown>[];
  readonly steps: readonly Step[];
}

/** The endpoints that the route's steps send to. */
export const targetsOf = ({ steps }: RouteDefinition): Endpoint[] =>
  allSteps(steps).flatMap((step) => ('endpoint' in step ? step.endpoint : []));

/** Every step of the tree, in reading order. */
export function allSteps(steps: readonly Step[]): Step[] {
  return steps.flatMap((step) =>
    step.kind === 'choice' ? [step, ...step.branches.flatMap((branch) => allSteps(branch.steps))] : [step],
  );
}

import type { Callback, Context, Resource } from './context.ts';
import type { DeployOptions } from './deployment.ts';
import type { Endpoint } from './endpoint.ts';
import type { ErrorMatch } from './error-match.ts';
import type { Format } from './format.ts';
import type { Message } from './message.ts';
import type { RetryOptions } from './retry-policy.ts';

// The builder has checked the body types, so the tree no longer has them.
export type AnyCallback = Callback<unknown, unknown>;
/** A callback, or an expression in its place. */
export type Computed = AnyCallback | string;
export type Merge = (message: Message, found: unknown, context: Context) => unknown;

/** The steps of one block. */
export interface Branch<Child = Step> {
  /** Of a choice. Absent for `otherwise`. */
  readonly test?: Computed;
  /** Of a `try`: the errors that it catches. */
  readonly match?: ErrorMatch;
  readonly role?: 'finally' | 'fallback';
  readonly steps: readonly Child[];
}

export interface StepData {
  map: { callback: AnyCallback };
  tap: { callback: AnyCallback };
  filter: { callback: Computed };
  validate: { check: unknown; reason: string | undefined };
  setHeader: { name: string; value: unknown };
  setProperty: { name: string; value: unknown };
  removeHeaders: { patterns: readonly string[]; except: readonly string[] };
  log: { text: Computed; options: object };
  stop: object;
  delay: { duration: unknown; options: object };
  to: { endpoint: Endpoint };
  forward: { endpoint: Endpoint };
  request: { endpoint: Endpoint };
  enrich: { endpoint: Endpoint; request: AnyCallback | undefined; merge: Merge | undefined; cache: unknown };
  pollEnrich: { source: Endpoint; merge: Merge | undefined; options: object };
  loadBalance: { endpoints: readonly Endpoint[]; options: object };
  toD: { uri: Computed; options: object };
  requestD: { uri: Computed; options: object };
  recipientList: { uri: Computed; options: object };
  routingSlip: { uri: Computed; options: object };
  split: { callback: AnyCallback; batch: string | undefined; options: object };
  aggregate: { options: object };
  gather: { batch: string; options: object };
  resequence: { options: object };
  throttle: { options: object };
  idempotent: { options: object };
  claimCheck: { operation: string; options: object };
  marshal: { format: Format };
  unmarshal: { format: Format };
}

/** The kinds that have blocks, with what they hold beside those. */
export interface BlockData {
  choice: object;
  multicast: { options: object };
  wireTap: object;
  splitBlock: { callback: AnyCallback; options: object };
  idempotentBlock: { options: object };
  loop: { options: object };
  try: object;
  transaction: object;
  timeout: { options: object };
  retryInPlace: { options: object };
  circuitBreaker: { options: object };
}

export type StepKind = keyof StepData | keyof BlockData;

type AllData = StepData & { [Kind in keyof BlockData]: BlockData[Kind] & { branches: readonly Branch[] } };

/** One node of a route's tree: frozen, plain data. Its id is unique in the route. */
export type Step<Kind extends StepKind = StepKind> = {
  [Each in Kind]: { readonly kind: Each; readonly id: string } & Readonly<AllData[Each]>;
}[Kind];

/** Steps that run when a unit of work fails, or when the route's input ends. */
export interface Handler<Child = Step> {
  readonly kind: 'onError' | 'onCompletion';
  /** Of `onError`. */
  readonly match?: ErrorMatch;
  readonly options: object;
  readonly steps: readonly Child[];
  /** It is the fleet's, and yields to the route's own. */
  readonly inherited?: boolean;
}

export interface RouteDefinition {
  readonly name: string;
  readonly from: Endpoint;
  readonly retry: RetryOptions | undefined;
  readonly deploy?: DeployOptions;
  /** False for a route that starts only when told. */
  readonly autoStartup?: boolean | string;
  readonly resources: readonly Resource<unknown>[];
  readonly steps: readonly Step[];
  readonly handlers: readonly Handler[];
}

/** Every step of the tree, in reading order. */
export function allSteps(steps: readonly Step[]): Step[] {
  return steps.flatMap((step) =>
    'branches' in step ? [step, ...step.branches.flatMap((branch) => allSteps(branch.steps))] : [step],
  );
}

/** Every step of the route, and then of its handlers. */
export const stepsOf = ({ steps, handlers }: RouteDefinition): Step[] =>
  allSteps([steps, ...handlers.map((handler) => handler.steps)].flat());

/** The fixed endpoints that a step sends to. */
export function endpointsOf(step: Step): readonly Endpoint[] {
  if ('endpoint' in step) return [step.endpoint];
  return 'endpoints' in step ? step.endpoints : [];
}

export const targetsOf = (route: RouteDefinition): Endpoint[] => stepsOf(route).flatMap(endpointsOf);

/** The endpoints that the route's steps take single messages from. */
export const polledBy = (route: RouteDefinition): Endpoint[] =>
  stepsOf(route).flatMap((step) => (step.kind === 'pollEnrich' ? step.source : []));

export const balancesRequests = ({ options }: Step<'loadBalance'>): boolean =>
  'request' in options && Boolean(options.request);

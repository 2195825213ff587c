import { z } from 'zod';
import type { BatchStack } from '../core/batch-stack.ts';
import { type Clock, sleepUnless } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import type { Endpoint, Purpose } from '../core/endpoint.ts';
import type { Exchange, Processor, Target } from '../core/exchange.ts';
import { isPending, type MaybePromise } from '../core/maybe-async.ts';
import { checkName } from '../core/options.ts';
import type { Settings } from '../core/settings.ts';
import type { AnyCallback, Branch, Step, StepKind } from '../core/steps.ts';
import type { Lender, SideQueue, SideQueueOptions, Source, Work } from '../core/work.ts';
import type { GroupCounts, StateStore } from '../state/store.ts';

/** What a stage lends a pattern while it is compiled. Every effect goes through here. */
export interface Toolkit {
  readonly stage: string;
  readonly settings: Settings;
  readonly clock: Clock;
  readonly log: Logger;
  /** The route's source takes one message at a time, so steps must keep the order. */
  readonly ordered: boolean;
  /** The step is inside a block, or a handler, which waits for it. */
  readonly enclosed: boolean;
  /** How many runs the route's policy gives a message. */
  readonly attempts: number;
  /** The id of what the running step makes: the same on a rerun, and different from every other output's. */
  outputId(exchange: Pick<Exchange, 'path' | 'step' | 'message'>, part?: number): string;
  /** Compiles steps that go on into `next`. */
  compile(steps: readonly Step[], next: Processor): Promise<Processor>;
  /** Compiles steps that end where their block does. */
  block(steps: readonly Step[]): Promise<Processor>;
  target(endpoint: Endpoint, purpose: Purpose): Promise<Target>;
  lender(endpoint: Endpoint): Promise<Lender>;
  /** Throws unless a URI that begins like this has a scheme that the fleet knows, and which has those options. */
  checkDynamicUri(start: string, options?: readonly string[], givenInCode?: readonly string[]): void;
  store(): Promise<StateStore>;
  sideQueue(options: SideQueueOptions): Promise<SideQueue>;
  /** Adds a source whose work enters the route at `processor`. */
  feed(source: Source, processor: Processor): void;
  /** Runs and settles a unit of work inside the current one. It throws if the work could not be settled. */
  run(work: Work, processor: Processor): MaybePromise<void>;
  /** The batches whose gather a message can reach through these steps. */
  batchesBehind(steps: readonly Step[]): ReadonlySet<string>;
  /** Tells a part's batches that it is about to wait where they cannot see it. */
  partHeld(batches: BatchStack, wait: number): Promise<void>;
  /** Makes the check for whether anything waits between the batch's split and its gather. It may miss what is younger than `grace`. */
  backlogCheck(batch: string): (grace: number) => Promise<boolean>;
  observeGroups(step: string, counts: GroupCounts): void;
}

/** Compiles one step. `next` is the rest of the route: a step that does not call it ends the route there. */
export type Pattern<Kind extends StepKind> = (
  step: Step<Kind>,
  next: Processor,
  tools: Toolkit,
) => MaybePromise<Processor>;

/** Parts or rounds that never wait would otherwise keep heartbeats and signals from being heard. */
export const STEPS_PER_TURN = 500;

/** A step that calls a user's callback, and goes on with its result. */
export function afterCallback(
  id: string,
  callback: AnyCallback,
  use: (exchange: Exchange, result: unknown) => MaybePromise<void>,
): Processor {
  return (exchange) => {
    exchange.step = id;
    const result = callback(exchange.message, exchange.context);
    if (!isPending(result)) return use(exchange, result);
    return Promise.resolve(result).then((value) => {
      exchange.assertLive();
      return use(exchange, value);
    });
  };
}

export const firstBlock = (
  { branches }: { branches: readonly Branch[] },
  tools: Toolkit,
): Promise<Processor> => tools.block(branches[0]?.steps ?? []);

/** Runs the rest of the route, unless a block has ended it. */
export function goOn(exchange: Exchange, next: Processor): MaybePromise<void> {
  exchange.assertLive();
  if (!exchange.ended) return next(exchange);
}

/** Waits in place. It throws as soon as the exchange is given up. */
export function pause({ unit, context }: Exchange, duration: number, { clock }: Toolkit): Promise<void> {
  return unit.idleUntil(sleepUnless(clock, duration, context.signal));
}

export const stateNameOption = z.object({
  /** Steps with the same name share their state, in any stage. Without one, it is this step's own. */
  name: z.string().optional(),
});

export const stateName = (name: string | undefined, step: string, { stage }: Toolkit): string =>
  name === undefined ? `${stage}/${step}` : checkName("step's state", name);

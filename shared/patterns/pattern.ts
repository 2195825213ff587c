import type { Clock } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import type { Endpoint, Purpose, Target } from '../core/endpoint.ts';
import type { Exchange, Processor } from '../core/exchange.ts';
import { isPending, type MaybePromise } from '../core/maybe-async.ts';
import type { Settings } from '../core/settings.ts';
import type { AnyCallback, Step, StepKind } from '../core/steps.ts';
import type { PartsQueue, Source, Work } from '../core/work.ts';
import type { GroupCounts, StateStore } from '../state/store.ts';

/** What a stage lends a pattern while it is compiled. Every effect goes through here. */
export interface Toolkit {
  readonly stage: string;
  readonly settings: Settings;
  readonly clock: Clock;
  readonly log: Logger;
  /** The route's source takes one message at a time, so steps must keep the order. */
  readonly ordered: boolean;
  /** The id of what the running step makes: the same on a rerun, and different from every other output's. */
  outputId(exchange: Exchange, part?: number): string;
  compile(steps: readonly Step[], next: Processor): Promise<Processor>;
  target(endpoint: Endpoint, purpose: Purpose): Promise<Target>;
  store(): Promise<StateStore>;
  partsQueue(step: string, concurrency: number): Promise<PartsQueue>;
  /** Adds a source whose work enters the route at `processor`. */
  feed(source: Source, processor: Processor): void;
  /** Runs and settles a unit of work inside the current one. It throws if the work could not be settled. */
  run(work: Work, processor: Processor): MaybePromise<void>;
  /** The batches whose gather lies behind this step's endpoint. */
  batchesBehind(step: Step): ReadonlySet<string>;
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

import { z } from 'zod';
import { type ErrorMatch, matchError } from '../core/error-match.ts';
import {
  codeOf,
  ConfigError,
  DroverError,
  isInterruption,
  isRejection,
  messageOf,
  Unavailable,
} from '../core/errors.ts';
import type { Exchange, Processor } from '../core/exchange.ts';
import { isPending } from '../core/maybe-async.ts';
import { withFailure } from '../core/message.ts';
import { booleanOption, parseOptions } from '../core/options.ts';
import { type RetryOptions, type RetryPolicy, retryPolicy } from '../core/retry-policy.ts';
import type { Settings } from '../core/settings.ts';
import { allSteps, type Handler, type RouteDefinition } from '../core/steps.ts';
import { isWaiting } from '../core/work.ts';
import { Fork } from '../patterns/blocks/fork.ts';
import { goOn } from '../patterns/pattern.ts';
import type { Compiler, Wrapper } from '../route/compile.ts';
import type { Unit } from './unit.ts';

const onErrorOptions = z.object({
  retry: z.custom<RetryOptions>().optional(),
  handled: booleanOption().default(false),
  continued: booleanOption().default(false),
  useOriginalMessage: booleanOption().default(false),
});

const onCompletionOptions = z.object({ on: z.enum(['success', 'failure', 'both']).default('both') });

interface Clause extends z.output<typeof onErrorOptions> {
  readonly handler: Handler;
  readonly policy: RetryPolicy;
}

/** What is to become of a unit that has failed. */
export interface Verdict {
  readonly policy: RetryPolicy;
  /** `outage`: it runs again, and no attempt is used. */
  readonly next: 'outage' | 'retry' | 'final';
  /** The handler for the error, with the error or the cause that it matched. */
  readonly caught?: { readonly clause: Clause; readonly error: unknown } | undefined;
}

/** A handler failed. No handler is asked about this, so the message is kept. */
class HandlerFailed extends DroverError {
  constructor(first: unknown, cause: unknown) {
    super('DROVER_HANDLER_FAILED', `${messageOf(first)}. Its handler failed too: ${messageOf(cause)}`, {
      cause,
    });
  }
}

/** An outage in a handler is waited out like any other. */
export const handlerFailure = (first: unknown, cause: unknown): unknown =>
  isInterruption(cause) ? cause : new HandlerFailed(first, cause);

/** A route's retry policies, and its `onError` and `onCompletion`. They judge and run steps, and settle nothing. */
export class Handlers {
  readonly policy: RetryPolicy;
  private readonly clauses: Clause[] = [];
  private readonly completions: { on: string; handler: Handler }[] = [];
  private readonly blocks = new Map<Handler, Processor>();

  constructor(
    private readonly route: RouteDefinition,
    settings: Settings,
  ) {
    this.policy = retryPolicy(route.retry, settings);
    for (const handler of route.handlers) {
      const { kind, options } = handler;
      if (kind === 'onCompletion') {
        this.completions.push({ ...parseOptions(onCompletionOptions, options, kind, settings), handler });
        continue;
      }
      const parsed = parseOptions(onErrorOptions, options, kind, settings);
      if (parsed.handled && parsed.continued)
        throw new ConfigError('onError takes handled or continued, not both');
      const policy = parsed.retry ? retryPolicy(parsed.retry, settings, 'onError: retry') : this.policy;
      this.clauses.push({ ...parsed, handler, policy });
    }
  }

  get hasCompletions(): boolean {
    return this.completions.length > 0;
  }

  /** Only a route that can go on after an error pays for watching each step. */
  get wrappers(): Wrapper[] {
    return this.clauses.some(({ continued }) => continued) ? [this.continuing] : [];
  }

  async compile(compiler: Compiler): Promise<void> {
    for (const handler of this.route.handlers) this.blocks.set(handler, await compiler.block(handler.steps));
  }

  judge(exchange: Exchange, error: unknown): Verdict {
    const { unit } = exchange;
    const own = error instanceof HandlerFailed || codeOf(error) === 'DROVER_POISON';
    const caught = own ? undefined : this.choose(exchange, error);
    const policy = caught?.clause.policy ?? this.policy;
    const verdict = (next: Verdict['next']): Verdict => ({ policy, next, caught });
    // A retry would answer twice. Without a stated policy, that of whoever waits decides.
    if (own || unit.answered || (isWaiting(exchange.caller) && !policy.stated)) return verdict('final');
    if (error instanceof Unavailable && !caught) return verdict(unit.call ? 'final' : 'outage');
    const hopeless = isRejection(error) || (unit.work.recurring && !policy.stated);
    return verdict(hopeless || unit.attempt >= policy.attempts ? 'final' : 'retry');
  }

  /** Runs the handler's steps. If it handles the error, the exchange is left with their result. */
  async handle(exchange: Exchange, { clause, error }: NonNullable<Verdict['caught']>): Promise<void> {
    const { input, work } = exchange.unit;
    // A body that could not be read is shown as its bytes.
    const came = input ?? { ...exchange.message, body: work.original?.body };
    const message = clause.useOriginalMessage || !input ? came : exchange.message;
    const fork = new Fork(exchange, withFailure(message, error, exchange.step));
    const block = this.blocks.get(clause.handler) as Processor;
    await (clause.handled || clause.continued ? fork.runInPlace(block) : fork.run(block));
  }

  /** Runs the `onCompletion` steps for how the route's input ended. */
  async complete(unit: Unit, failure?: { readonly error: unknown; readonly step: string }): Promise<void> {
    if (!unit.isInput) return;
    const message = failure ? withFailure(unit.message, failure.error, failure.step) : unit.message;
    for (const { on, handler } of this.completions) {
      if (on === (failure ? 'success' : 'failure')) continue;
      const fork = new Fork(unit, message);
      fork.path = failure ? 'failure/' : '';
      await fork.run(this.blocks.get(handler) as Processor);
    }
  }

  /** The route's own handlers come before the fleet's, which leave a subroutine's errors to its caller. */
  private choose({ unit, message, context }: Exchange, error: unknown): Verdict['caught'] {
    const fits = this.clauses.flatMap((clause) => {
      const { match, inherited = false } = clause.handler;
      try {
        const caught = inherited && unit.call ? undefined : matchError(match as ErrorMatch, error, message);
        return caught ? [{ ...caught, clause, inherited }] : [];
      } catch (other) {
        context.log.error(`The test of an onError failed, so it is passed over: ${messageOf(other)}`);
        return [];
      }
    });
    return fits.sort(
      (first, second) => Number(first.inherited) - Number(second.inherited) || first.rank - second.rank,
    )[0];
  }

  private readonly continuing: Wrapper = (step, processor, next, enclosed) => {
    // What follows these expects parts or groups. And a block fails as a whole.
    if (enclosed || ['split', 'aggregate', 'gather', 'resequence'].includes(step.kind)) return processor;
    const own = new Set((step.kind === 'choice' ? [step] : allSteps([step])).map(({ id }) => id));

    const recover = async (exchange: Exchange, error: unknown): Promise<void> => {
      const verdict = exchange.live && own.has(exchange.step) ? this.judge(exchange, error) : undefined;
      if (verdict?.next !== 'final' || !verdict.caught?.clause.continued) throw error;
      const failed = exchange.step;
      exchange.context.log.warn({ step: failed }, `Going on after an error: ${messageOf(error)}`);
      // The handler may run for several steps of one run, and each time its sends need ids of their own.
      const { path } = exchange;
      exchange.path += `${step.id}!/`;
      await this.handle(exchange, verdict.caught).catch((cause: unknown) => {
        throw handlerFailure(error, cause);
      });
      exchange.path = path;
      return goOn(exchange, next);
    };
    return (exchange) => {
      try {
        const running = processor(exchange);
        return isPending(running) ? running.catch((error: unknown) => recover(exchange, error)) : running;
      } catch (error) {
        return recover(exchange, error);
      }
    };
  };
}

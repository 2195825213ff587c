import { Bell } from '../core/clock.ts';
import { codeOf, DroverError, framesOf, messageOf, Reject, Unavailable } from '../core/errors.ts';
import { type Exchange, outputOf, type Processor } from '../core/exchange.ts';
import { HEADER } from '../core/headers.ts';
import { andThen, isPending, type MaybePromise } from '../core/maybe-async.ts';
import type { RetryPolicy } from '../core/retry-policy.ts';
import { Roster } from '../core/roster.ts';
import type { Work } from '../core/work.ts';
import type { BatchReporter } from '../patterns/groups/batch-reporter.ts';
import type { Observer, Outcome } from './observer.ts';
import { type StageScope, Unit } from './unit.ts';

export interface RunnerSetup extends StageScope {
  readonly stage: string;
  readonly policy: RetryPolicy;
  /** Absent in a stage that has nothing to do with batches. */
  readonly batches: BatchReporter | undefined;
  readonly observer: Observer | undefined;
  outputId(exchange: Exchange): string;
}

const SETTLE_PAUSE = 1000;

/**
 * Runs units of work and settles them. This is the one place that decides how work ends, and work is let go
 * only after all that it caused is durable: its sends, its answer, its report to its batch, its retry or dead copy.
 */
export class Runner {
  private readonly running = new Roster<Unit>();
  private readonly interrupted: Bell;
  private stopped = false;

  constructor(private readonly setup: RunnerSetup) {
    this.interrupted = new Bell(setup.clock);
  }

  get inFlight(): number {
    return this.running.size;
  }

  /** It throws only if the work could not be settled at all. The work is then still with its source. */
  run(work: Work, processor: Processor): MaybePromise<void> {
    const unit = new Unit(work, this.setup);
    unit.slot = this.running.add(unit);
    if (this.stopped || work.lost) return this.settle(unit, 'released', () => work.release());
    if (work.unwanted) return this.settle(unit, 'filtered', () => work.complete());
    if (work.expiresAt !== undefined && work.expiresAt <= this.setup.clock.now()) return this.expire(unit);

    let route: MaybePromise<void>;
    try {
      route = this.enter(unit, processor);
    } catch (error) {
      return this.fail(unit, error);
    }
    if (!isPending(route)) return this.succeed(unit);
    return unit.watch(route).then(
      () => this.succeed(unit),
      (error: unknown) => this.fail(unit, error),
    );
  }

  /** Gives up all that is running, and all that comes later. It goes back to its source. */
  interrupt(): void {
    this.stopped = true;
    this.interrupted.ring();
    const reason = new DroverError('DROVER_STOPPED', 'The worker is stopping');
    for (const [unit] of this.running.entries()) unit.giveUp(reason);
  }

  private enter(unit: Unit, processor: Processor): MaybePromise<void> {
    const { crashes = 0 } = unit.work;
    if (crashes >= this.setup.policy.crashes) {
      throw new Reject(`${crashes} processes died or lost their connection while holding it`, {
        code: 'DROVER_POISON',
      });
    }
    return andThen(unit.work.body(unit.context), (body) => {
      unit.assertLive();
      unit.begin(body);
      return processor(unit);
    });
  }

  private succeed(unit: Unit): MaybePromise<void> {
    const complete = () =>
      this.settle(unit, unit.ended === 'filtered' ? 'filtered' : 'completed', () => unit.work.complete());
    if (!unit.caller && unit.batches.length === 0) return complete();
    return this.discharge(unit).then(complete, (error: unknown) => this.fail(unit, error));
  }

  /** Does what the route still owes when it ends. */
  private async discharge(unit: Unit): Promise<void> {
    const { caller, message, ended } = unit;
    if (unit.batches.length > 0) await this.setup.batches?.dropped(unit);
    if (!caller) return;
    unit.step = 'reply';
    const id = this.setup.outputId(unit);
    await (ended || message.body === undefined
      ? caller.answerNothing(id)
      : caller.answer(outputOf(unit, id)));
  }

  private expire(unit: Unit): MaybePromise<void> {
    return this.settle(unit, 'expired', async () => {
      await this.setup.batches?.failed(unit, `The ${unit.caller ? 'request' : 'message'} expired`);
      await unit.work.complete();
    });
  }

  private fail(unit: Unit, error: unknown): MaybePromise<void> {
    const { work, caller, context } = unit;
    const { policy } = this.setup;
    if (this.stopped || work.lost) return this.settle(unit, 'released', () => work.release(), error);

    // The caller's own policy decides what happens next.
    if (caller && !policy.stated && codeOf(error) !== 'DROVER_POISON') {
      const level = error instanceof Reject ? 'debug' : 'warn';
      context.log[level](logFields(unit, error), `Answered with an error: ${messageOf(error)}`);
      return this.settle(unit, 'failed', () => this.announce(unit, error).then(() => work.complete()), error);
    }

    const retry =
      error instanceof Unavailable || (!(error instanceof Reject) && work.attempt < policy.attempts);
    return (retry ? this.postpone(unit, error) : this.bury(unit, error)).then(
      (outcome) => this.record(unit, outcome, error),
      (cause: unknown) => {
        this.record(unit, 'released', error);
        if (!(cause instanceof Reject)) throw cause;
        // No copy can be made. A part then fails its whole input, with the part's own error.
        context.log.warn(`Cannot keep it apart: ${messageOf(cause)}`);
        throw error;
      },
    );
  }

  private async postpone(unit: Unit, error: unknown): Promise<Outcome> {
    const { work, context } = unit;
    const outage = error instanceof Unavailable;
    const delay = this.setup.policy.delayAfter(outage ? 1 : work.attempt);
    try {
      await this.persist(unit, async () => {
        await this.setup.batches?.held(work.batches, delay);
        await work.postpone(delay, work.attempt + (outage ? 0 : 1));
      });
    } catch (cause) {
      // The copy for the retry is too large. A dead letter has ways to be made smaller.
      if (cause instanceof Reject) return this.bury(unit, error);
      throw cause;
    }
    context.log.warn({ ...logFields(unit, error), delay }, `Will retry: ${messageOf(error)}`);
    return 'retried';
  }

  private async bury(unit: Unit, error: unknown): Promise<Outcome> {
    const { work, step, context } = unit;
    const fields = { ...logFields(unit, error), keptIn: work.keptIn };
    const reason = messageOf(error);
    const failure = {
      stage: this.setup.stage,
      step,
      error: reason,
      code: codeOf(error) ?? 'ERROR',
      attempts: work.attempt,
    };
    await this.persist(unit, () => work.bury(failure, () => this.announce(unit, error)));
    context.log[error instanceof Reject ? 'warn' : 'error'](fields, `Given up: ${reason}`);
    return 'dead';
  }

  /** Tells the unit's batch and its caller that it has failed. */
  private announce(unit: Unit, error: unknown): Promise<void> {
    return this.persist(unit, async () => {
      await this.setup.batches?.failed(unit, messageOf(error));
      unit.step = 'reply';
      await unit.caller?.answerError(this.setup.outputId(unit), error);
    });
  }

  /** Makes the ending durable, waiting out any outage, and only then counts it. */
  private settle(
    unit: Unit,
    outcome: Outcome,
    end: () => MaybePromise<void>,
    error?: unknown,
  ): MaybePromise<void> {
    const unsettled = (cause: unknown): never => {
      this.record(unit, 'released', error);
      throw cause;
    };
    let ending: MaybePromise<void>;
    try {
      ending = end();
    } catch (cause) {
      return unsettled(cause);
    }
    if (!isPending(ending)) return this.record(unit, outcome, error);
    return this.persist(unit, end, ending).then(() => this.record(unit, outcome, error), unsettled);
  }

  private record(unit: Unit, outcome: Outcome, error: unknown): void {
    const { stage, observer } = this.setup;
    this.running.remove(unit, unit.slot);
    const seconds = (performance.now() - unit.startedAt) / 1000;
    observer?.settled({ stage, kind: unit.work.kind, outcome, seconds, message: unit.message, error });
  }

  /** Repeats an effect through an outage, for as long as the work is still this process's to settle. */
  private async persist(unit: Unit, effect: () => MaybePromise<void>, firstTry = effect()): Promise<void> {
    for (let attempt = firstTry, tries = 1; ; attempt = effect(), tries++) {
      try {
        await attempt;
        return;
      } catch (error) {
        if (!(error instanceof Unavailable) || this.stopped || unit.work.lost) throw error;
        if (tries === 1)
          unit.context.log.warn(`Cannot settle it yet, and will keep trying: ${messageOf(error)}`);
        await this.interrupted.wait(SETTLE_PAUSE);
      }
    }
  }
}

/** Only a fault in the user's code gets a stack. Drover's own errors say enough without one. */
function logFields({ step, work }: Unit, error: unknown): object {
  const stack = error instanceof DroverError ? undefined : framesOf(error).join('\n') || undefined;
  return { step, attempt: work.attempt, file: work.headers[HEADER.fileName], stack };
}

import { Bell } from '../core/clock.ts';
import { codeOf, DroverError, messageOf, redact, Reject, Unavailable } from '../core/errors.ts';
import { contentTypeOf, type Exchange, type Processor } from '../core/exchange.ts';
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
    if ((work.caller?.address.deadline ?? Infinity) <= this.setup.clock.now()) return this.expire(unit);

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
    await (ended
      ? caller.answerNothing(id)
      : caller.answer({ id, message, contentType: contentTypeOf(unit) }));
  }

  private expire(unit: Unit): MaybePromise<void> {
    return this.settle(unit, 'expired', async () => {
      await this.setup.batches?.failed(unit, 'The request expired');
      await unit.work.complete();
    });
  }

  private fail(unit: Unit, error: unknown): MaybePromise<void> {
    const { work, step, caller, context } = unit;
    const { policy, stage, batches } = this.setup;
    if (this.stopped || work.lost) return this.settle(unit, 'released', () => work.release(), error);

    const reason = messageOf(error);
    const fields = { step, attempt: work.attempt, ...stackOf(error) };
    const announce = (): Promise<void> =>
      this.persist(unit, async () => {
        await batches?.failed(unit, reason);
        unit.step = 'reply';
        await caller?.answerError(this.setup.outputId(unit), error);
      });

    // The caller's own policy decides what happens next.
    if (caller && !policy.stated && codeOf(error) !== 'DROVER_POISON') {
      context.log[error instanceof Reject ? 'debug' : 'warn'](fields, `Answered with an error: ${reason}`);
      return this.settle(unit, 'failed', () => announce().then(() => work.complete()), error);
    }

    const outage = error instanceof Unavailable;
    if (outage || (!(error instanceof Reject) && work.attempt < policy.attempts)) {
      const delay = policy.delayAfter(outage ? 1 : work.attempt);
      context.log.warn({ ...fields, delay }, `Will retry: ${reason}`);
      return this.settle(unit, 'retried', () => work.postpone(delay, work.attempt + (outage ? 0 : 1)), error);
    }

    context.log[error instanceof Reject ? 'warn' : 'error'](fields, `Dead-lettered: ${reason}`);
    const failure = { stage, step, error: reason, code: codeOf(error) ?? 'ERROR', attempts: work.attempt };
    return this.settle(unit, 'dead', () => work.bury(failure, announce), error);
  }

  /** Makes the ending durable, waiting out any outage, and only then counts it. */
  private settle(
    unit: Unit,
    outcome: Outcome,
    end: () => MaybePromise<void>,
    error?: unknown,
  ): MaybePromise<void> {
    const record = (actual: Outcome): void => {
      this.running.remove(unit, unit.slot);
      const seconds = (performance.now() - unit.startedAt) / 1000;
      const { stage, observer } = this.setup;
      observer?.settled({
        stage,
        kind: unit.work.kind,
        outcome: actual,
        seconds,
        message: unit.message,
        error,
      });
    };
    const unsettled = (cause: unknown): never => {
      record('released');
      throw cause;
    };
    let ending: MaybePromise<void>;
    try {
      ending = end();
    } catch (cause) {
      return unsettled(cause);
    }
    if (!isPending(ending)) return record(outcome);
    return this.persist(unit, end, ending).then(() => record(outcome), unsettled);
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

/** Where a fault in the user's code is. Drover's own errors say enough without it. */
function stackOf(error: unknown): { stack?: string } {
  if (!(error instanceof Error) || error instanceof DroverError) return {};
  const frames = error.stack?.split('\n').filter((line) => line.startsWith('    at '));
  return frames ? { stack: redact(frames.slice(0, 5).join('\n')) } : {};
}

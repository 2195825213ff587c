import { Bell } from '../core/clock.ts';
import type { Ending } from '../core/end-hooks.ts';
import { codeOf, DroverError, framesOf, ignore, messageOf, Reject, Unavailable } from '../core/errors.ts';
import { type Exchange, outputOf, type Processor } from '../core/exchange.ts';
import { HEADER } from '../core/headers.ts';
import { andThen, isPending, type MaybePromise } from '../core/maybe-async.ts';
import { Roster } from '../core/roster.ts';
import type { Calling, Work } from '../core/work.ts';
import type { BatchReporter } from '../patterns/groups/batch-reporter.ts';
import { handlerFailure, type Handlers, type Verdict } from './handlers.ts';
import type { Observer, Outcome } from './observer.ts';
import { type StageScope, Unit } from './unit.ts';

export interface RunnerSetup extends Omit<StageScope, 'persist'> {
  readonly handlers: Handlers;
  /** Absent in a stage that has nothing to do with batches. */
  readonly batches: BatchReporter | undefined;
  readonly observer: Observer | undefined;
  outputId(exchange: Pick<Exchange, 'path' | 'step' | 'message'>): string;
}

const SETTLE_PAUSE = 1000;

/**
 * Runs units of work and settles them. This is the one place that settles, and work is let go only after all that
 * it caused is durable: its sends and taps, its answer, its report to its batch, its retry or dead copy.
 */
export class Runner {
  private readonly running = new Roster<Unit>();
  private readonly interrupted: Bell;
  private readonly scope: StageScope;
  private stopped = false;

  constructor(private readonly setup: RunnerSetup) {
    this.interrupted = new Bell(setup.clock);
    this.scope = { ...setup, persist: (unit, effect) => this.persist(unit, effect) };
  }

  get inFlight(): number {
    return this.running.size;
  }

  get units(): Unit[] {
    return this.running.entries().map(([unit]) => unit);
  }

  /** It throws only if the work could not be settled at all. The work is then still with its source. */
  run(work: Work, processor: Processor, isInput = false): MaybePromise<void> {
    const unit = new Unit(work, this.scope, isInput);
    unit.slot = this.running.add(unit);
    if (this.isOff(unit)) return this.release(unit);
    if (work.unwanted) return this.settle(unit, 'filtered', () => work.complete());
    if (work.expiresAt !== undefined && work.expiresAt <= this.setup.clock.now()) return this.expire(unit);

    let route: MaybePromise<void>;
    try {
      route = this.enter(unit, processor);
    } catch (error) {
      return this.fail(unit, error);
    }
    if (!isPending(route)) return this.succeed(unit);
    return unit.watch(route, work.caller?.address?.deadline).then(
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
    if (crashes >= this.setup.handlers.policy.crashes) {
      throw new Reject(`${crashes} processes died or lost their connection while holding it`, {
        code: 'DROVER_POISON',
      });
    }
    return andThen(unit.work.body(unit.context), (body) => {
      unit.assertLive();
      unit.begin(body);
      this.setup.observer?.started?.(this.setup.stage, unit.work, unit.isInput, unit.message);
      return processor(unit);
    });
  }

  private succeed(unit: Unit): MaybePromise<void> {
    const complete = () =>
      this.settle(unit, unit.ended === 'filtered' ? 'filtered' : 'completed', () => unit.work.complete());
    const owes =
      unit.caller ?? (unit.batches.length > 0 || unit.hasLooseEnds || this.setup.handlers.hasCompletions);
    return owes ? this.conclude(unit).then(complete, (error: unknown) => this.fail(unit, error)) : complete();
  }

  /** Does what the route still owes when it ends. The answer is first, so that only the acknowledgement waits for taps. */
  private async conclude(unit: Unit, handled?: { error: unknown }): Promise<void> {
    const { batches, handlers } = this.setup;
    if (unit.caller) await this.answer(unit);
    await unit.joinHeld();
    if (handlers.hasCompletions && !handled) {
      await unit.watch(handlers.complete(unit));
      await unit.joinHeld();
    }
    if (handled) await batches?.failed(unit, this.reasonOf(handled.error));
    else if (unit.batches.length > 0) await batches?.dropped(unit);
    await unit.end(undefined);
  }

  private async answer(unit: Unit): Promise<void> {
    const { caller, message, ended = 'stopped' } = unit;
    unit.step = 'reply';
    const id = this.setup.outputId(unit);
    const hasResult = ended === 'stopped' && message.body !== undefined;
    await (hasResult ? caller?.answer(outputOf(unit, id)) : caller?.answerNothing(id));
    [unit.caller, unit.answered] = [undefined, true];
  }

  private expire(unit: Unit): MaybePromise<void> {
    return this.settle(unit, 'expired', async () => {
      await this.setup.batches?.failed(unit, `The ${unit.caller ? 'request' : 'message'} expired`);
      await unit.work.complete();
    });
  }

  private async fail(unit: Unit, error: unknown): Promise<void> {
    const verdict = this.setup.handlers.judge(unit, error);
    const { next, caught } = verdict;
    // Its caller need not wait for its taps.
    if (
      next === 'final' &&
      !caught &&
      unit.caller &&
      this.passesOn(unit, error, verdict) &&
      !this.isOff(unit)
    )
      await this.announce(unit, error).then(() => (unit.refused = true), ignore);
    const tapFailure = await this.tieUp(unit, { error, final: next === 'final' && !this.isOff(unit) });
    if (this.isOff(unit)) return this.release(unit, error);

    if (next !== 'final') return this.keep(unit, error, this.postpone(unit, error, verdict));
    // A handler that is to go on has no place to go on from, when the error reaches here.
    if (!caught || caught.clause.continued) return this.giveUp(unit, error, verdict);
    // What failed beside the route is not what the handler was asked to handle.
    if (tapFailure && caught.clause.handled) return this.giveUp(unit, tapFailure.error, verdict);
    return this.handle(this.renew(unit), error, verdict, caught);
  }

  /** It is no longer this process's to settle. */
  private isOff({ work }: Unit): boolean {
    return this.stopped || work.lost;
  }

  private release(unit: Unit, error?: unknown): MaybePromise<void> {
    return this.settle(unit, 'released', () => unit.work.release(), error);
  }

  /** Nothing is kept: a caller's own policy decides what happens next, and a timer ticks again. */
  private passesOn({ caller, work }: Unit, error: unknown, { policy }: Verdict): boolean {
    return (
      Boolean(caller ?? work.recurring) && !work.call && !policy.stated && codeOf(error) !== 'DROVER_POISON'
    );
  }

  /** Waits for a failed unit's taps, and tells its hooks. Returns the failure of a tap, if that is news. */
  private async tieUp(unit: Unit, failure: NonNullable<Ending>): Promise<{ error: unknown } | undefined> {
    const { step } = unit;
    const other = await unit.joinHeld().then(ignore, (error: unknown) => ({ error }));
    unit.step = step;
    await unit.end(failure).catch((cause: unknown) => {
      unit.context.log.warn(`Cannot give back what it held: ${messageOf(cause)}`);
    });
    return other;
  }

  private async handle(unit: Unit, error: unknown, verdict: Verdict, caught: NonNullable<Verdict['caught']>) {
    const { step } = unit;
    try {
      await unit.watch(this.setup.handlers.handle(unit, caught));
      if (caught.clause.handled) await this.conclude(unit, { error });
      else await unit.joinHeld().then(() => unit.end(undefined));
    } catch (cause) {
      const failure = handlerFailure(error, cause);
      await this.tieUp(unit, { error: failure });
      if (this.isOff(unit)) return this.release(unit, error);
      const waitsOut = failure instanceof Unavailable && !unit.work.caller;
      if (waitsOut)
        return this.keep(unit, failure, this.postpone(unit, failure, { ...verdict, next: 'outage' }));
      return this.giveUp(unit, failure, verdict);
    }
    unit.step = step;
    if (!caught.clause.handled) return this.giveUp(unit, error, verdict);
    unit.context.log.info(logFields(unit, error), `Handled: ${messageOf(error)}`);
    const last = await this.completeFailed(unit, error);
    return this.isOff(last)
      ? this.release(last, error)
      : this.settle(last, 'handled', () => last.work.complete(), error);
  }

  /** The unit will not run again. */
  private async giveUp(failed: Unit, error: unknown, verdict: Verdict): Promise<void> {
    const unit = await this.completeFailed(failed, error);
    const { work, caller, context } = unit;
    if (this.isOff(unit)) return this.release(unit, error);
    if (!this.passesOn(unit, error, verdict)) return this.keep(unit, error, this.bury(unit, error));

    const level = caller ? (error instanceof Reject ? 'debug' : 'warn') : 'error';
    const what = caller ? 'Answered with an error' : 'The tick failed';
    context.log[level](logFields(unit, error), `${what}: ${messageOf(error)}`);
    return this.settle(unit, 'failed', () => this.announce(unit, error).then(() => work.complete()), error);
  }

  /** Runs `onCompletion` for a failure. If that fails too, the first failure stands. */
  private async completeFailed(failed: Unit, error: unknown): Promise<Unit> {
    const { handlers } = this.setup;
    if (!handlers.hasCompletions || codeOf(error) === 'DROVER_POISON') return failed;
    const unit = this.renew(failed);
    const { step } = unit;
    try {
      await unit.watch(handlers.complete(unit, { error, step }));
      await unit.joinHeld();
      await unit.end(undefined);
    } catch (cause) {
      unit.context.log.error(logFields(unit, cause), `onCompletion failed: ${messageOf(cause)}`);
      await this.tieUp(unit, { error: cause });
    }
    unit.step = step;
    return unit;
  }

  private renew(unit: Unit): Unit {
    const successor = unit.successor();
    this.running.remove(unit, unit.slot);
    successor.slot = this.running.add(successor);
    return successor;
  }

  /** Counts the outcome once the copy is durable. */
  private keep(unit: Unit, error: unknown, keeping: Promise<Outcome>): Promise<void> {
    return keeping.then(
      (outcome) => this.record(unit, outcome, error),
      (cause: unknown) => {
        this.record(unit, 'released', error);
        if (!(cause instanceof Reject)) throw cause;
        // No copy can be made. A part then fails its whole input, with the part's own error.
        unit.context.log.warn(`Cannot keep it apart: ${messageOf(cause)}`);
        throw error;
      },
    );
  }

  private async postpone(unit: Unit, error: unknown, { policy, next }: Verdict): Promise<Outcome> {
    const { work, context } = unit;
    const outage = next === 'outage';
    const delay = policy.delayAfter(outage ? 1 : work.attempt);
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
    const reason = this.reasonOf(error);
    const failure = {
      stage: this.setup.stage,
      step,
      error: reason,
      code: codeOf(error) ?? 'ERROR',
      attempts: work.attempt,
    };
    await this.persist(unit, () => work.bury(failure, () => this.announce(unit, error)));
    // A subroutine's caller reports it, unless it catches it.
    const level = work.call ? 'debug' : error instanceof Reject ? 'warn' : 'error';
    context.log[level](fields, `Given up: ${reason}`);
    return work.call ? 'failed' : 'dead';
  }

  /** Tells the unit's batch and its caller that it has failed. */
  private async announce(unit: Unit, error: unknown): Promise<void> {
    if (unit.refused) return;
    const { batches } = this.setup;
    const reason = this.reasonOf(error);
    await this.persist(unit, async () => {
      await (unit.work.call ? this.passBack(unit, unit.work.call) : batches?.failed(unit, reason));
      const { path, message, caller } = unit;
      await caller?.answerError(this.setup.outputId({ path, step: 'reply', message }), error, reason);
    });
  }

  /** A subroutine's caller still has the part, and may call again. Only when it will not is a split given up. */
  private async passBack(unit: Unit, call: Calling): Promise<void> {
    const abandon = () => this.setup.batches?.abandonSplits(unit);
    if (unit.batches.length < unit.work.batches.length) call.partHandedOn();
    if (call.root) call.root.onEnd((failure) => (!failure || failure.final) && abandon());
    else await abandon();
  }

  /** The error as text that may leave the process. */
  private reasonOf(error: unknown): string {
    return messageOf(error, (text) => this.setup.settings.mask(text));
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
    unit.over = true;
    this.running.remove(unit, unit.slot);
    const seconds = (performance.now() - unit.startedAt) / 1000;
    const { work, isInput, step, message } = unit;
    observer?.settled({ stage, kind: work.kind, outcome, seconds, message, error, work, isInput, step });
  }

  /** Repeats an effect through an outage, for as long as the work is still this process's to settle. */
  private async persist(unit: Unit, effect: () => unknown, firstTry?: Promise<void>): Promise<void> {
    for (let tries = 1; ; tries++) {
      try {
        await (tries === 1 && firstTry ? firstTry : effect());
        return;
      } catch (error) {
        if (!(error instanceof Unavailable) || this.isOff(unit)) throw error;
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

import type { Ending } from '../core/end-hooks.ts';
import { codeOf, ignore, isRejection, messageOf, Reject, Unavailable } from '../core/errors.ts';
import type { Processor } from '../core/exchange.ts';
import { andThen, attempt, isPending, type MaybePromise } from '../core/maybe-async.ts';
import { isWaiting, type Work } from '../core/work.ts';
import { handlerFailure, type Handlers, type Verdict } from './handlers.ts';
import { logFields, Settler, type SettlerSetup } from './settler.ts';
import type { Unit } from './unit.ts';

/**
 * Runs units of work, and decides how each ends. Work is let go only after all that it caused is durable: its sends and
 * taps, its answer, its report to its batch, its retry or dead copy.
 */
export class Runner {
  readonly settler: Settler;

  constructor(private readonly setup: SettlerSetup & { readonly handlers: Handlers }) {
    this.settler = new Settler(setup);
  }

  /** It throws only if the work could not be settled at all. The work is then still with its source. */
  run(work: Work, processor: Processor, isInput = false): MaybePromise<void> {
    const { settler } = this;
    const unit = settler.begin(work, isInput);
    if (settler.isOff(unit)) return settler.release(unit);
    if (work.unwanted) return settler.settle(unit, 'filtered', () => work.complete());
    if (work.expiresAt !== undefined && work.expiresAt <= this.setup.clock.now()) return settler.expire(unit);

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
    const { settler } = this;
    const complete = () =>
      settler.settle(unit, unit.ended === 'filtered' ? 'filtered' : 'completed', () => unit.work.complete());
    const concluding = attempt(() => this.conclude(unit));
    return concluding ? concluding.then(complete, (error: unknown) => this.fail(unit, error)) : complete();
  }

  /** Does what the route still owes when it ends. The answer is first, so that only the acknowledgement waits for taps. */
  private conclude(unit: Unit, handled?: { error: unknown }): MaybePromise<void> {
    const { caller } = unit;
    if (caller) return andThen(this.settler.answer(unit, caller), () => this.conclude(unit, handled));
    if (unit.batches.length > 0 || unit.hasLooseEnds || this.setup.handlers.hasCompletions || handled)
      return this.windUp(unit, handled);
  }

  private async windUp(unit: Unit, handled?: { error: unknown }): Promise<void> {
    const { settler } = this;
    const { batches, handlers } = this.setup;
    await unit.joinHeld();
    if (handlers.hasCompletions && !handled) {
      await unit.watch(handlers.complete(unit));
      await unit.joinHeld();
    }
    if (handled) await batches?.failed(unit, settler.reasonOf(handled.error));
    else if (unit.batches.length > 0) await batches?.dropped(unit);
    await unit.end(undefined);
  }

  private async fail(unit: Unit, error: unknown): Promise<void> {
    const { settler } = this;
    const verdict = this.setup.handlers.judge(unit, error);
    const { next, caught } = verdict;
    // Its caller need not wait for its taps.
    const answersNow = next === 'final' && !caught && unit.caller && this.passesOn(unit, error, verdict);
    if (answersNow && !settler.isOff(unit))
      await settler.announce(unit, error).then(() => (unit.refused = true), ignore);
    const tapFailure = await this.tieUp(unit, { error, final: next === 'final' && !settler.isOff(unit) });
    if (settler.isOff(unit)) return settler.release(unit, error);

    if (next !== 'final') return settler.retry(unit, error, verdict);
    // A handler that is to go on has no place to go on from, when the error reaches here.
    if (!caught || caught.clause.continued) return this.giveUp(unit, error, verdict);
    // What failed beside the route is not what the handler was asked to handle.
    if (tapFailure && caught.clause.handled) {
      const own = this.setup.handlers.judge(unit, tapFailure.error);
      return own.next === 'final'
        ? this.giveUp(unit, tapFailure.error, own)
        : settler.retry(unit, tapFailure.error, own);
    }
    return this.handle(settler.renew(unit), error, verdict, caught);
  }

  /** Nothing is kept: a caller's own policy decides what happens next, and a timer ticks again. */
  private passesOn({ caller, work, call }: Unit, error: unknown, { policy }: Verdict): boolean {
    return (
      (isWaiting(caller) || work.recurring === true) &&
      !call &&
      !policy.stated &&
      codeOf(error) !== 'DROVER_POISON'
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
    const { settler } = this;
    const { step } = unit;
    try {
      await unit.watch(this.setup.handlers.handle(unit, caught));
      if (caught.clause.handled) await this.conclude(unit, { error });
      else await unit.joinHeld().then(() => unit.end(undefined));
    } catch (cause) {
      const failure = handlerFailure(error, cause);
      await this.tieUp(unit, { error: failure });
      if (settler.isOff(unit)) return settler.release(unit, error);
      const waitsOut = failure instanceof Unavailable && !isWaiting(unit.work.caller);
      if (waitsOut) return settler.retry(unit, failure, { ...verdict, next: 'outage' });
      return this.giveUp(unit, failure, verdict);
    }
    unit.step = step;
    if (!caught.clause.handled) return this.giveUp(unit, error, verdict);
    unit.context.log.info(logFields(unit, error), `Handled: ${messageOf(error)}`);
    const last = await this.completeFailed(unit, error);
    return settler.isOff(last)
      ? settler.release(last, error)
      : settler.settle(last, 'handled', () => last.work.complete(), error);
  }

  /** The unit will not run again. */
  private async giveUp(failed: Unit, error: unknown, verdict: Verdict): Promise<void> {
    const { settler } = this;
    const unit = await this.completeFailed(failed, error);
    const { work, caller, context } = unit;
    if (settler.isOff(unit)) return settler.release(unit, error);
    if (!this.passesOn(unit, error, verdict)) return settler.deadLetter(unit, error);

    const level = caller ? (isRejection(error) ? 'debug' : 'warn') : 'error';
    const what = caller ? 'Answered with an error' : 'The tick failed';
    context.log[level](logFields(unit, error), `${what}: ${messageOf(error)}`);
    return settler.settle(
      unit,
      'failed',
      () => settler.announce(unit, error).then(() => work.complete()),
      error,
    );
  }

  /** Runs `onCompletion` for a failure. If that fails too, the first failure stands. */
  private async completeFailed(failed: Unit, error: unknown): Promise<Unit> {
    const { settler } = this;
    const { handlers } = this.setup;
    if (!handlers.hasCompletions || codeOf(error) === 'DROVER_POISON') return failed;
    const unit = settler.renew(failed);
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
}

import { performance } from 'node:perf_hooks';
import { NO_BATCHES } from '../core/batch-stack.ts';
import { Bell } from '../core/clock.ts';
import { adviceFor } from '../core/error-codes.ts';
import {
  codeOf,
  DroverError,
  framesOf,
  isRejection,
  messageOf,
  Reject,
  retryAfterOf,
  Unavailable,
} from '../core/errors.ts';
import { type Calling, type Exchange, outputOf } from '../core/exchange.ts';
import { HEADER } from '../core/headers.ts';
import { andThen, isPending, type MaybePromise } from '../core/maybe-async.ts';
import { atLeast } from '../core/retry-policy.ts';
import { Roster } from '../core/roster.ts';
import { type Caller, failureOf, type Work } from '../core/work.ts';
import type { BatchReporter } from '../patterns/groups/batch-reporter.ts';
import type { Verdict } from './handlers.ts';
import type { Observer, Outcome } from './observer.ts';
import { type StageScope, Unit } from './unit.ts';

export interface SettlerSetup extends Omit<StageScope, 'persist'> {
  /** Absent in a stage that has nothing to do with batches. */
  readonly batches: BatchReporter | undefined;
  readonly observer: Observer | undefined;
  outputId(exchange: Pick<Exchange, 'path' | 'step' | 'message'>): string;
}

const SETTLE_PAUSE = 1000;

/** Keeps a stage's units until their endings are durable. This is the one place that lets work go. */
export class Settler {
  private readonly running = new Roster<Unit>();
  private readonly interrupted: Bell;
  private readonly scope: StageScope;
  private stopped = false;

  constructor(private readonly setup: SettlerSetup) {
    this.interrupted = new Bell(setup.clock);
    this.scope = { ...setup, persist: (unit, effect) => this.persist(unit, effect) };
  }

  get inFlight(): number {
    return this.running.size;
  }

  get units(): Unit[] {
    return this.running.entries().map(([unit]) => unit);
  }

  begin(work: Work, isInput: boolean): Unit {
    const unit = new Unit(work, this.scope, isInput);
    unit.slot = this.running.add(unit);
    return unit;
  }

  /** Gives up all that is running, and all that comes later. It goes back to its source. */
  interrupt(): void {
    this.stopped = true;
    this.interrupted.ring();
    const reason = new DroverError('DROVER_STOPPED', 'The worker is stopping');
    for (const [unit] of this.running.entries()) unit.giveUp(reason);
  }

  answer(unit: Unit, caller: Caller): MaybePromise<void> {
    const { message, ended = 'stopped' } = unit;
    unit.step = 'reply';
    // A subroutine's answer is no new message.
    const id = unit.call ? message.id : this.setup.outputId(unit);
    const hasResult = ended === 'stopped' && message.body !== undefined;
    return andThen(hasResult ? caller.answer(outputOf(unit, id)) : caller.answerNothing(id), () => {
      unit.caller = undefined;
      unit.answered = true;
    });
  }

  expire(unit: Unit): MaybePromise<void> {
    return this.settle(unit, 'expired', async () => {
      await this.setup.batches?.failed(unit, `The ${unit.caller ? 'request' : 'message'} expired`);
      await unit.work.complete();
    });
  }

  /** It is no longer this process's to settle. */
  isOff({ work }: Unit): boolean {
    return this.stopped || work.lost;
  }

  release(unit: Unit, error?: unknown): MaybePromise<void> {
    return this.settle(unit, 'released', () => unit.work.release(), error);
  }

  /** Puts a fresh run of the same work in the unit's place. */
  renew(unit: Unit): Unit {
    const successor = unit.successor();
    this.running.remove(unit, unit.slot);
    successor.slot = this.running.add(successor);
    return successor;
  }

  /** Puts it off for another run. */
  retry(unit: Unit, error: unknown, verdict: Verdict): Promise<void> {
    return this.keep(unit, error, this.postpone(unit, error, verdict));
  }

  /** Keeps it for an operator, and tells whoever waits for it. */
  deadLetter(unit: Unit, error: unknown): Promise<void> {
    return this.keep(unit, error, this.bury(unit, error));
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
    const delay = atLeast(policy.delayAfter(outage ? 1 : work.attempt), retryAfterOf(error));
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
    const fields = { ...logFields(unit, error), keptIn: work.keptIn, advice: adviceFor(codeOf(error)) };
    const { stage, settings } = this.setup;
    const failure = failureOf(error, { stage, step, attempts: work.attempt }, settings);
    await this.persist(unit, () => work.bury(failure, () => this.announce(unit, error)));
    // A subroutine's caller reports it, unless it catches it.
    const level = unit.call ? 'debug' : isRejection(error) ? 'warn' : 'error';
    context.log[level](fields, `Given up: ${failure.error}`);
    return unit.call ? 'failed' : 'dead';
  }

  /** Tells the unit's batch and its caller that it has failed. */
  async announce(unit: Unit, error: unknown): Promise<void> {
    if (unit.refused) return;
    const { batches } = this.setup;
    const reason = this.reasonOf(error);
    await this.persist(unit, async () => {
      await (unit.call ? this.passBack(unit, unit.call, error) : batches?.failed(unit, reason));
      const { path, message, caller } = unit;
      await caller?.answerError(this.setup.outputId({ path, step: 'reply', message }), error, reason);
    });
  }

  /** A subroutine's caller still has the part, and may call again. Only when it will not is a split given up. */
  private async passBack(unit: Unit, call: Calling, error: unknown): Promise<void> {
    const { from } = call;
    const abandon = () => this.setup.batches?.abandonSplits(unit);
    if (from && unit.batches.length < unit.work.batches.length) from.batches = NO_BATCHES;
    if (from) unit.root.onEnd((failure) => (!failure || failure.final) && abandon());
    else await abandon();
    call.fail(error);
  }

  /** The error as text that may leave the process. */
  reasonOf(error: unknown): string {
    return messageOf(error, (text) => this.setup.settings.mask(text));
  }

  /** Makes the ending durable, waiting out any outage, and only then counts it. */
  settle(unit: Unit, outcome: Outcome, end: () => MaybePromise<void>, error?: unknown): MaybePromise<void> {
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
export function logFields({ step, work }: Unit, error: unknown): object {
  const stack = error instanceof DroverError ? undefined : framesOf(error).join('\n') || undefined;
  return { step, code: codeOf(error), attempt: work.attempt, file: work.headers[HEADER.fileName], stack };
}

import { setImmediate as nextTurn } from 'node:timers/promises';
import { z } from 'zod';
import { type Clock, within } from '../../core/clock.ts';
import { formatDuration } from '../../core/duration.ts';
import { ignore, isRejection, Timeout } from '../../core/errors.ts';
import type { Exchange, Processor } from '../../core/exchange.ts';
import { mixedId } from '../../core/ids.ts';
import { booleanOption, callbackOption, durationOption } from '../../core/options.ts';
import { Semaphore } from '../../core/semaphore.ts';
import type { Merge } from '../../core/steps.ts';
import { TaskGroup } from '../../core/task-group.ts';
import { STEPS_PER_TURN } from '../pattern.ts';
import type { Fork } from './fork.ts';

export const fanOutOptions = z.object({
  /** Begins no more after a failure. Otherwise the rest run, and then the step fails. */
  stopOnError: booleanOption().default(false),
  /** For all of them together. Then `merge` gets the results so far; with no `merge`, the step fails. */
  timeout: durationOption().optional(),
  /** Makes the next body from the results. */
  merge: callbackOption<Merge>().optional(),
});

export type Leg = readonly [fork: Fork, block: Processor];

interface FanOutSetup extends z.output<typeof fanOutOptions> {
  readonly step: string;
  readonly concurrency: number;
  readonly clock: Clock;
}

/** One message's way through several blocks. It ends only when none of them is running. */
export class FanOut {
  private readonly results: unknown[] = [];
  /** The ids of the results that have taken another message in. */
  private readonly changedIds: string[] = [];
  private readonly running = new Set<Fork>();
  private failure: { readonly error: unknown; readonly step: string } | undefined;
  private late = false;

  constructor(
    private readonly exchange: Exchange,
    private readonly setup: FanOutSetup,
  ) {}

  /** Leaves the exchange with the merged body, or with its own. */
  async run(legs: Iterable<Leg> | AsyncIterable<Leg>): Promise<void> {
    const { exchange, results } = this;
    const { step, timeout, merge, clock } = this.setup;
    if (Array.isArray(legs) && merge) results.push(...legs.map(() => undefined));
    const all = this.runAll(legs);
    if (timeout === undefined) await all;
    else if (!(await within(clock, timeout, all))) this.cutShort(timeout, all);

    exchange.assertLive();
    exchange.step = this.failure?.step ?? step;
    if (this.failure) throw this.failure.error;
    if (!merge) return;
    const body = await merge(exchange.message, [...results], exchange.context);
    exchange.assertLive();
    const id = this.changedIds.reduce((own, other) => mixedId(own, other), exchange.message.id);
    exchange.message = { ...exchange.message, id, body };
  }

  private async runAll(legs: Iterable<Leg> | AsyncIterable<Leg>): Promise<void> {
    const { unit } = this.exchange;
    const slots = new Semaphore(this.setup.concurrency);
    const tasks = new TaskGroup();
    let count = 0;
    try {
      for await (const leg of legs) {
        const full = slots.acquire();
        await (full && unit.idleUntil(full));
        if (this.late || !this.exchange.live || (this.failure && this.setup.stopOnError)) break;
        tasks.add(this.runLeg(leg, count++), () => slots.release());
        if (count % STEPS_PER_TURN === 0) await nextTurn();
      }
    } finally {
      await unit.idleUntil(tasks.join());
    }
  }

  private async runLeg([fork, block]: Leg, position: number): Promise<void> {
    const { id } = fork.message;
    this.running.add(fork);
    try {
      await fork.unit.beside(fork.run(block));
      if (!this.setup.merge) return;
      this.results[position] = fork.result;
      if (fork.message.id !== id) this.changedIds[position] = fork.message.id;
    } catch (error) {
      // A failure that may pass goes before a rejection, so that the legs which can succeed get their retries.
      const graver = !this.failure || (isRejection(this.failure.error) && !isRejection(error));
      if (graver && !this.late) this.failure = { error, step: fork.step };
    } finally {
      this.running.delete(fork);
    }
  }

  private cutShort(timeout: number, all: Promise<void>): void {
    const { step, merge } = this.setup;
    const error = new Timeout(`'${step}' did not finish within ${formatDuration(timeout)}`);
    this.late = true;
    all.catch(ignore);
    for (const fork of this.running) fork.giveUp(error);
    // Nobody would learn of the sends that were not made.
    if (!merge) this.failure ??= { error, step };
  }
}

import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { formatDuration } from '../core/duration.ts';
import { Handles, shortPause } from './handles.ts';
import { failure } from './report.ts';

export interface Activity {
  /** What is on its way and takes no virtual time, if anything is: a message, or an answer from the disk. */
  underWay(): string | undefined;
  /** The units of work that are running, and not only waiting for the clock. */
  working(): string[];
  /** Lets go what was held back until nothing else moved. False if there is none. */
  release(): boolean;
}

/** After this many turns with no progress, something outside the process is being waited for. */
const EAGER_TURNS = 200;

/** Knows when a fleet has done all that it can without the clock. Its limits are in real time, and count from the last progress. */
export class Pace {
  private progress = 0;
  private hungAt = -1;
  private readonly handles = new Handles();
  /** What was still running when the clock last moved on without it. */
  leftRunning: string | undefined;

  constructor(
    private readonly activity: Activity,
    private readonly limits: { readonly hangAfter: number; readonly timeout: number },
  ) {}

  noteProgress(): void {
    this.progress++;
  }

  /** What is open now is not a callback's doing. */
  noteStart(): void {
    this.handles.noteStart();
  }

  /** For a wait that only the clock can end. It fails if nothing at all happens for the timeout. */
  async orStuck<T>(waiting: Promise<T>, explain: () => string): Promise<T> {
    const over = new AbortController();
    const watch = async (): Promise<never> => {
      for (let seen = -1; seen !== this.progress;) {
        seen = this.progress;
        await pause(this.limits.timeout, undefined, { ref: false, signal: over.signal });
      }
      throw this.stuck(explain());
    };
    return Promise.race([waiting, watch()]).finally(() => over.abort());
  }

  /** Resolves when the fleet is idle, or early once `enough` holds. A callback that never ends fails the test. */
  async idle(enough?: () => Promise<boolean>): Promise<void> {
    if (!(await this.wait(this.limits.timeout, enough)))
      throw this.stuck(
        `${this.activity.working().join(', ')}. If that is only slow, raise testFleet's timeout`,
      );
  }

  /** As `idle`, but a callback that hangs is left running, so that the clock can reach its timeout. */
  async beforeTimer(): Promise<void> {
    const { hangAfter, timeout } = this.limits;
    const known = this.hungAt === this.progress;
    if (await this.wait(known ? 0 : hangAfter)) return;
    // One that has a timer or a socket open is only slow.
    const began = performance.now();
    while (this.hungAt !== this.progress) {
      const seen = this.progress;
      const slow = await this.handles.haveGrown();
      if (await this.wait(slow ? Math.max(1, hangAfter) : 0)) return;
      if (!slow && seen === this.progress) break;
      if (slow && performance.now() - began >= timeout) this.handles.acceptAll();
    }
    this.hungAt = this.progress;
    this.leftRunning = this.activity.working().join(', ');
  }

  private async wait(patience: number, enough?: () => Promise<boolean>): Promise<boolean> {
    const { activity, limits } = this;
    let [seen, since, turns] = [this.progress, performance.now(), 0];
    for (;;) {
      await (turns++ < EAGER_TURNS ? nextTurn() : shortPause());
      if (enough && (await enough())) return true;
      if (seen !== this.progress)
        [seen, since, turns, patience] = [this.progress, performance.now(), 0, patience || limits.hangAfter];
      const waited = performance.now() - since;
      const underWay = activity.underWay();
      if (underWay) {
        if (waited > limits.timeout) throw this.stuck(underWay);
      } else if (activity.working().length > 0 && waited < patience) continue;
      else if (activity.release()) this.progress++;
      else return activity.working().length === 0;
    }
  }

  private stuck(what: string): Error {
    return failure(
      `The fleet has made no progress for ${formatDuration(this.limits.timeout)} of real time. It is waiting for ${what}`,
    );
  }
}

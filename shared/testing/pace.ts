import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { formatDuration } from '../core/duration.ts';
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

  constructor(
    private readonly activity: Activity,
    private readonly limits: { readonly patience: number; readonly timeout: number },
  ) {}

  noteProgress(): void {
    this.progress++;
  }

  /** Resolves when the fleet is idle, or early once `enough` holds. A callback that never ends fails the test. */
  async idle(enough?: () => Promise<boolean>): Promise<void> {
    if (!(await this.wait(this.limits.timeout, enough))) throw this.stuck(this.activity.working().join(', '));
  }

  /** As `idle`, but a callback that takes long is left running, so that the clock can reach its timeout. */
  async beforeTimer(): Promise<void> {
    if (!(await this.wait(this.hungAt === this.progress ? 0 : this.limits.patience)))
      this.hungAt = this.progress;
  }

  private async wait(patience: number, enough?: () => Promise<boolean>): Promise<boolean> {
    const { activity, limits } = this;
    let [seen, since, turns] = [this.progress, performance.now(), 0];
    for (;;) {
      await (turns++ < EAGER_TURNS ? nextTurn() : pause(1));
      if (enough && (await enough())) return true;
      if (seen !== this.progress)
        [seen, since, turns, patience] = [this.progress, performance.now(), 0, patience || limits.patience];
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
      `The fleet is not idle, and has made no progress for ${formatDuration(this.limits.timeout)} of real time. It is waiting for ${what}. If that is only slow, raise testFleet's timeout`,
    );
  }
}

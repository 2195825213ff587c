import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Clock } from '../core/clock.ts';
import { type Duration, requireDuration } from '../core/duration.ts';
import { ignore } from '../core/errors.ts';

interface Timer {
  readonly at: number;
  readonly callback: () => void;
}

/** A clock that moves only when it is told to. */
export class VirtualClock implements Clock {
  private readonly timers = new Set<Timer>();
  private lastMove: Promise<unknown> = Promise.resolve();

  /** @internal `settle` holds the clock still while work that needs no time is on its way. */
  constructor(
    private readonly settle: () => Promise<unknown> = nextTurn,
    private time = Date.UTC(2030, 0, 1),
  ) {}

  /** Milliseconds since 1970. */
  now(): number {
    return this.time;
  }

  /** Calls back when the clock has been moved by this much. The result cancels that. */
  after(milliseconds: number, callback: () => void): () => void {
    const timer = { at: this.time + milliseconds, callback };
    this.timers.add(timer);
    return () => this.timers.delete(timer);
  }

  /** Fires the timers on the way in order, and lets what each one starts run before the next. It ends early once `until` holds. */
  async advance(duration: Duration, until: () => boolean | Promise<boolean> = () => false): Promise<void> {
    const milliseconds = requireDuration(duration);
    await (this.lastMove = this.lastMove
      .catch(ignore)
      .then(() => this.moveTo(this.time + milliseconds, until)));
  }

  private async moveTo(end: number, until: () => boolean | Promise<boolean>): Promise<void> {
    for (;;) {
      await this.settle();
      if (await until()) return;
      let next: Timer | undefined;
      for (const timer of this.timers) if (timer.at <= end && (!next || timer.at < next.at)) next = timer;
      this.time = next?.at ?? end;
      if (!next) return;
      this.timers.delete(next);
      next.callback();
    }
  }
}

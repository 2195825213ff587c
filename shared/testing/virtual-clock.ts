import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Clock } from '../core/clock.ts';
import { type Duration, requireDuration } from '../core/duration.ts';

interface Timer {
  readonly at: number;
  readonly callback: () => void;
}

/** A clock that moves only when it is told to. */
export class VirtualClock implements Clock {
  private time = Date.UTC(2030, 0, 1);
  private readonly timers = new Set<Timer>();

  /** `busy` holds the clock still while work that needs no time is on its way. */
  constructor(private readonly busy: () => boolean = () => false) {}

  now(): number {
    return this.time;
  }

  after(milliseconds: number, callback: () => void): () => void {
    const timer = { at: this.time + milliseconds, callback };
    this.timers.add(timer);
    return () => this.timers.delete(timer);
  }

  /** Fires the timers on the way in order, and lets what each one starts run before the next. */
  async advance(duration: Duration): Promise<void> {
    const end = this.time + requireDuration(duration);
    for (;;) {
      do await nextTurn();
      while (this.busy());
      let next: Timer | undefined;
      for (const timer of this.timers) if (timer.at <= end && (!next || timer.at < next.at)) next = timer;
      this.time = next?.at ?? end;
      if (!next) return;
      this.timers.delete(next);
      next.callback();
    }
  }
}

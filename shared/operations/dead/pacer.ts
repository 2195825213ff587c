import { Bell, systemClock } from '../../core/clock.ts';

/** Timers are coarse, so this much lateness is made up for. */
const SLACK = 20;
const STOP_CHECK = 100;

/** Gives turns at a rate. Few may be unfinished at once, so that an outage is not followed by a burst. */
export class Pacer {
  private readonly bell = new Bell(systemClock);
  private last: Promise<void> = Promise.resolve();
  private lastAt = -Infinity;
  private unfinished = 0;

  /** `rate` is in turns a second. After the signal, nobody waits. */
  constructor(
    private readonly rate: number,
    private readonly signal: AbortSignal,
  ) {}

  turn(): Promise<void> {
    return (this.last = this.last.then(() => this.wait()));
  }

  finished(): void {
    this.unfinished--;
    this.bell.ring();
  }

  private async wait(): Promise<void> {
    const { rate, signal, bell } = this;
    while (this.unfinished > rate / 4 && !signal.aborted) await bell.wait(STOP_CHECK);
    const at = (this.lastAt = Math.max(this.lastAt + 1000 / rate, performance.now() - SLACK));
    while (at > performance.now() && !signal.aborted)
      await bell.wait(Math.min(at - performance.now(), STOP_CHECK));
    this.unfinished++;
  }
}

import { Bell, type Clock } from './clock.ts';
import type { Logger } from './context.ts';
import { messageOf } from './errors.ts';

interface PollerOptions {
  readonly clock: Clock;
  readonly log: Logger;
  /** Completes "Cannot ...", as in "renew a lease". */
  readonly purpose: string;
  readonly every: number;
  /** How long a pause the task may ask for. The default is `every`. */
  readonly longest?: number;
}

/** Repeats a task, never twice at once. A failure is logged when it first shows, and the task goes on. */
export class Poller {
  private readonly bell: Bell;
  private running: Promise<void> | undefined;
  private stopped = false;
  private wakeups = 0;
  private lastFailure: string | undefined;

  /** The task may return the pause to take before its next turn. */
  constructor(
    private readonly options: PollerOptions,
    private readonly task: () => Promise<unknown>,
  ) {
    this.bell = new Bell(options.clock);
  }

  get healthy(): boolean {
    return this.running !== undefined && this.lastFailure === undefined;
  }

  start(firstPause = 0): this {
    this.running = this.loop(firstPause);
    return this;
  }

  /** Takes the next turn as soon as the current one is over. */
  wake(): void {
    this.wakeups++;
    this.bell.ring();
  }

  /** Resolves when the current turn is over. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.bell.ring();
    await this.running;
  }

  private async loop(firstPause: number): Promise<void> {
    for (let pause = firstPause; ;) {
      if (pause > 0 && !this.stopped) await this.bell.wait(pause);
      if (this.stopped) return;
      const wakeups = this.wakeups;
      pause = await this.turn();
      if (wakeups !== this.wakeups) pause = 0;
    }
  }

  private async turn(): Promise<number> {
    const { log, purpose, every, longest = every } = this.options;
    try {
      const asked = await this.task();
      this.lastFailure = undefined;
      return typeof asked === 'number' ? Math.min(asked, longest) : every;
    } catch (error) {
      const failure = messageOf(error);
      if (failure !== this.lastFailure && !this.stopped) log.warn(`Cannot ${purpose}: ${failure}`);
      this.lastFailure = failure;
      return every;
    }
  }
}

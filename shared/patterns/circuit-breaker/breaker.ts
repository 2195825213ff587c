import { z } from 'zod';
import type { Clock } from '../../core/clock.ts';
import type { Logger } from '../../core/context.ts';
import { formatDuration } from '../../core/duration.ts';
import { Fifo } from '../../core/fifo.ts';
import { durationOption, numberOption } from '../../core/options.ts';

export const breakerOptions = z.object({
  /** It opens when this percentage of the calls in the window have failed. */
  failureRate: numberOption(1, 100, { whole: false }).default(50),
  /** How many of the latest calls count. */
  window: numberOption(1, 100_000).default(100),
  /** It does not open on fewer calls than this. The default is the whole window. */
  minimumCalls: numberOption(1).optional(),
  /** How long it stays open before it lets trial calls through. */
  openFor: durationOption().default(60_000),
  /** It closes after this many trial calls, unless `failureRate` of them fail. */
  trialCalls: numberOption(1, 10_000).default(10),
});

/** The calls since the breaker last changed its state. */
class Phase {
  readonly outcomes = new Fifo<boolean>();
  failures = 0;
  admitted = 0;

  constructor(
    readonly state: 'closed' | 'open' | 'trial',
    readonly since: number,
  ) {}
}

/** One process's view of whether a service is worth calling. */
export class Breaker {
  private phase = new Phase('closed', 0);

  constructor(
    private readonly options: z.output<typeof breakerOptions>,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {}

  /** Undefined if the call must not be made. Otherwise, call the result when it has ended. */
  admit(): ((failed: boolean) => void) | undefined {
    const { openFor, trialCalls } = this.options;
    if (this.phase.state === 'open' && this.clock.now() - this.phase.since >= openFor) this.become('trial');
    const { phase } = this;
    if (phase.state === 'open' || (phase.state === 'trial' && phase.admitted >= trialCalls)) return undefined;
    phase.admitted++;
    let ended = false;
    return (failed) => {
      // A call that began in an earlier phase is old news.
      if (ended || phase !== this.phase) return;
      ended = true;
      this.record(failed);
    };
  }

  private record(failed: boolean): void {
    const { failureRate, window, minimumCalls = window, trialCalls, openFor } = this.options;
    const { phase } = this;
    const { outcomes, state } = phase;
    outcomes.push(failed);
    phase.failures += Number(failed);
    if (state === 'closed' && outcomes.length > window) phase.failures -= Number(outcomes.shift());

    const judged = state === 'trial' ? trialCalls : Math.max(outcomes.length, Math.min(minimumCalls, window));
    const enough = outcomes.length >= judged;
    if ((enough || state === 'trial') && phase.failures * 100 >= failureRate * judged) {
      this.log.warn(
        `The circuit is open for ${formatDuration(openFor)}: ${phase.failures} of ${outcomes.length} calls failed`,
      );
      this.become('open');
    } else if (enough && state === 'trial') {
      this.log.info('The circuit is closed again');
      this.become('closed');
    }
  }

  private become(state: Phase['state']): void {
    this.phase = new Phase(state, this.clock.now());
  }
}

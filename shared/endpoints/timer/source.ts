import { NO_BATCHES } from '../../core/batch-stack.ts';
import { derivedId, freshId } from '../../core/ids.ts';
import { holdLease } from '../../core/lease.ts';
import { EMPTY } from '../../core/message.ts';
import { Poller } from '../../core/poller.ts';
import type { Intake, Source, Work } from '../../core/work.ts';
import type { Schedule, Tick as Claimed, TickLease } from '../../state/coordination.ts';
import type { EndpointServices } from '../scheme.ts';

/** The body of a timer's message. */
export interface Tick {
  /** When it was due, in ISO 8601. */
  readonly at: string;
  /** From 1. */
  readonly count: number;
}

export interface Timing {
  /** When a schedule that begins now first ticks. */
  first(now: number): number;
  /** The tick after this one, which is later than `now`. Undefined after the last. */
  next(tick: Claimed, now: number): number | undefined;
  readonly grace: number;
  readonly lease: number;
  readonly timeout: number;
}

/** How soon a replica notices that a tick is free again, or that its holder has died. */
const LOOK_EVERY = 1000;
const LONGEST_PAUSE = 60_000;

/** Every replica watches the schedule, and one gets each tick. Ticks never overlap. */
export class TimerSource implements Source {
  readonly name = 'timer';
  readonly concurrency = 1;
  private poller: Poller | undefined;
  private stopped = false;
  /** So that an outage which outlasts the schedule does not begin its count again. */
  private exhausted = false;

  constructor(
    private readonly schedule: Schedule,
    private readonly timing: Timing,
    /** Goes into the ids of its ticks. */
    private readonly identity: string,
    private readonly services: EndpointServices,
  ) {}

  get ready(): boolean {
    return !this.stopped && this.poller?.healthy === true;
  }

  start(intake: Intake): void {
    const { clock, log } = this.services;
    const { schedule, timing } = this;
    this.poller = new Poller(
      { clock, log, purpose: 'look for the next tick', every: LOOK_EVERY, longest: LONGEST_PAUSE },
      async () => {
        const lease = { token: freshId(), lease: timing.lease, grace: timing.grace };
        const tick = await schedule.claim(lease, this.exhausted ? Infinity : timing.first(clock.now()));
        this.exhausted ||= tick === Infinity;
        // A short wait may be for a lease, which can end early. A schedule that is over must be kept from being forgotten.
        if (typeof tick === 'number')
          return tick > timing.lease && tick < Infinity ? tick - timing.lease : Math.min(tick, LOOK_EVERY);
        await holdLease(
          { clock, log, duration: timing.lease },
          () => schedule.renew(lease),
          (revoked) => {
            const work = this.workFor(tick, lease, revoked);
            return tick.crashes > 0 ? intake.alone(async (run) => run(work)) : intake.run(work);
          },
        );
        return 0;
      },
    ).start();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await this.poller?.stop();
  }

  private workFor(tick: Claimed, lease: TickLease, revoked: AbortSignal): Work {
    const { schedule, timing } = this;
    const { clock } = this.services;
    const { at, count, attempt, crashes, claimedAt } = tick;
    const skew = claimedAt - clock.now();
    const complete = () => schedule.finish(lease, timing.next(tick, Math.max(at, clock.now() + skew)));
    return {
      kind: 'message',
      id: derivedId(String(at), this.identity),
      headers: EMPTY,
      batches: NO_BATCHES,
      attempt,
      crashes,
      recurring: true,
      timeout: timing.timeout,
      keptIn: 'this log',
      revoked,
      get lost() {
        return revoked.aborted;
      },
      body: (): Tick => ({ at: new Date(at).toISOString(), count }),
      complete,
      postpone: (delay, next) => schedule.postpone(lease, delay, next),
      bury: (_, announce) => announce().then(complete),
      release: () => schedule.postpone(lease, 0, attempt),
    };
  }
}

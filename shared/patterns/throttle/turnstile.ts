import { Bell, type Clock } from '../../core/clock.ts';
import { DroverError, ignore, Unavailable } from '../../core/errors.ts';
import type { Exchange } from '../../core/exchange.ts';
import { Fifo } from '../../core/fifo.ts';
import { freshId } from '../../core/ids.ts';
import type { MaybePromise } from '../../core/maybe-async.ts';
import type { Permits } from '../../state/coordination.ts';

export interface TurnstileSetup {
  readonly permits: Permits;
  readonly limit: number;
  /** For a rate: a permit counts for this long after its message has passed. Otherwise, until it is given back. */
  readonly period: number | undefined;
  /** How long a permit outlives a replica that dies holding it. */
  readonly lease: number;
  /** Fails what cannot pass at once. */
  readonly reject: boolean;
  readonly clock: Clock;
  /** A message is about to wait for this long. */
  waiting(exchange: Exchange, duration: number): Promise<void>;
}

interface Waiter {
  readonly exchange: Exchange;
  /** It then goes back to its source, or its unit would time out and use up an attempt. */
  readonly leavesAt: number;
  go(permit: string): void;
  fail(error: unknown): void;
}

interface Line {
  readonly waiters: Fifo<Waiter>;
  readonly freed: Bell;
}

/** How often to ask, when another replica may give a permit back at any moment. */
const ASK_EVERY = 25;
const LONGEST_PAUSE = 1000;
/** A replica that has had nothing for this long is served next. */
const STARVED_AFTER = 1000;
const TURN_SLACK = 250;

/** A throttle had no room for the message, and was told not to wait. */
export class Throttled extends DroverError {
  override name = 'Throttled';

  constructor() {
    super('DROVER_THROTTLED', 'The throttle has no room for it now');
  }
}

/** Lets each key's messages through in order, asking the store once for all that wait here. */
export class Turnstile {
  private readonly lines = new Map<string, Line>();
  private readonly name = freshId();

  constructor(private readonly setup: TurnstileSetup) {}

  /** Calls `go` at the moment that the message passes, and resolves with it. */
  pass(key: string, exchange: Exchange, go: (permit: string) => MaybePromise<void>): Promise<void> {
    let rest: Promise<void> | undefined;
    const passed = new Promise<void>((resolve, fail) => {
      const begin = (permit: string): void => {
        rest = (async () => go(permit))();
        rest.catch(ignore);
        resolve();
      };
      const known = this.lines.get(key);
      const line = known ?? { waiters: new Fifo<Waiter>(), freed: new Bell(this.setup.clock) };
      line.waiters.push({
        exchange,
        leavesAt: this.setup.clock.now() + exchange.unit.timeout / 2,
        go: begin,
        fail,
      });
      if (known) return;
      this.lines.set(key, line);
      void this.serve(key, line);
    });
    return exchange.unit.idleUntil(passed).then(() => rest);
  }

  /** A permit that cannot be given back runs out with its lease. */
  async giveBack(key: string, permit: string): Promise<void> {
    await this.setup.permits.hold(key, [permit], 0).catch(ignore);
    this.lines.get(key)?.freed.ring();
  }

  private async serve(key: string, line: Line): Promise<void> {
    const { period, reject, clock } = this.setup;
    const longestPause = period === undefined ? ASK_EVERY : Math.min(period, LONGEST_PAUSE);
    let servedAt = clock.now();
    try {
      for (let first; (first = firstLive(line, clock.now()));) {
        const wanted = line.waiters.length;
        const starved = clock.now() - servedAt >= STARVED_AFTER ? this.name : undefined;
        const { granted, wait } = await this.admit(key, line, {
          wanted,
          starved,
          turn: longestPause + TURN_SLACK,
        });
        if (granted > 0) servedAt = clock.now();
        else if (reject)
          for (let left = wanted; left > 0; left--) line.waiters.shift()?.fail(new Throttled());
        else {
          const pause = Math.min(wait || ASK_EVERY, longestPause);
          await Promise.all([line.freed.wait(pause), this.setup.waiting(first.exchange, pause)]);
        }
      }
    } catch (error) {
      for (let waiter; (waiter = line.waiters.shift());) waiter.fail(error);
    }
    this.lines.delete(key);
  }

  private async admit(
    key: string,
    line: Line,
    asking: { wanted: number; starved: string | undefined; turn: number },
  ) {
    const { permits, limit, period, lease, clock } = this.setup;
    const [token, askedAt] = [freshId().slice(0, 16), clock.now()];
    const answer = await permits.take({ ...asking, key, limit, token, duration: lease + (period ?? 0) });
    // Permits that were long on their way may have run out.
    const usable = clock.now() - askedAt < lease / 2;
    const [used, spare]: [string[], string[]] = [[], []];
    for (let number = 1; number <= answer.granted; number++) {
      const waiter = usable && firstLive(line, clock.now()) ? line.waiters.shift() : undefined;
      waiter?.go(`${token}:${number}`);
      (waiter ? used : spare).push(`${token}:${number}`);
    }
    // The period starts only now, so that no delay in this process can bring two windows' messages together.
    if (period !== undefined && used.length > 0) await permits.hold(key, used, period).catch(ignore);
    if (spare.length > 0) await permits.hold(key, spare, 0).catch(ignore);
    return answer;
  }
}

/** Those before it have been given up or have waited too long, and leave the line. */
function firstLive({ waiters }: Line, now: number): Waiter | undefined {
  for (let waiter; (waiter = waiters.shift());) {
    try {
      waiter.exchange.assertLive();
      if (now >= waiter.leavesAt)
        throw new Unavailable('It has waited long at a throttle', { code: 'DROVER_BUSY' });
      waiters.unshift(waiter);
      return waiter;
    } catch (error) {
      waiter.fail(error);
    }
  }
  return undefined;
}

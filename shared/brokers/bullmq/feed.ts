import type { Redis } from 'ioredis';
import { Bell, systemClock } from '../../core/clock.ts';
import type { Logger } from '../../core/context.ts';
import { ignore, messageOf } from '../../core/errors.ts';
import { DONE } from '../../core/maybe-async.ts';
import { Poller } from '../../core/poller.ts';
import { TaskGroup } from '../../core/task-group.ts';
import type { Delivery, QueueSpec } from '../broker.ts';
import type { Subscription } from '../standing-consumer.ts';
import { type Fetched, Holder } from './holder.ts';
import { type BullSession, STALLED_CHECK } from './session.ts';

/** Well inside the time after which a silent connection is given up. */
const LONGEST_WAIT = 1000;
const WIDEST_FETCH = 256;

interface FeedOptions {
  readonly queue: QueueSpec;
  readonly prefetch: number;
  readonly log: Logger;
  readonly deliver: (delivery: Delivery) => void;
}

/** Fetches one queue's jobs while there is room, and returns those of dead replicas to it. */
export class Feed implements Subscription {
  readonly holder: Holder;
  private readonly wakeUp = new Bell(systemClock);
  /** The completions that may each bring the next job. */
  private readonly exchanges = new TaskGroup();
  private lastTurn: Promise<unknown> = DONE;
  private readonly stalledCheck: Poller;
  private readonly running: Promise<void>;
  private cancelled = false;

  private constructor(
    private readonly session: BullSession,
    private readonly blocking: Redis,
    private readonly options: FeedOptions,
  ) {
    const { queue, log } = options;
    this.holder = new Holder(session, queue.name, log);
    this.holder.onRevoked = this.wakeIfRoom;
    this.holder.onExchange = (fetching) => this.exchanges.add(this.deliverInTurn(fetching), this.wakeIfRoom);
    const purpose = `look for abandoned jobs in '${queue.name}'`;
    this.stalledCheck = new Poller({ clock: systemClock, log, purpose, every: STALLED_CHECK }, async () => {
      if (!session.lost) await this.holder.backend.moveStalledJobsToWait();
    }).start();
    this.running = this.run();
  }

  static async open(session: BullSession, options: FeedOptions): Promise<Feed> {
    const name = session.queue(options.queue.name).clientName();
    const blocking = await session.another();
    // BullMQ's tools count a queue's workers by this name. Some hosts forbid the command.
    await blocking.client('SETNAME', name).catch(ignore);
    return new Feed(session, blocking, options);
  }

  get lost(): boolean {
    return this.session.lost;
  }

  async cancel(): Promise<void> {
    this.cancelled = true;
    this.holder.onExchange = undefined;
    this.session.release(this.blocking);
    this.wakeUp.ring();
    await Promise.all([this.running, this.exchanges.join()]);
  }

  private get live(): boolean {
    return !this.cancelled && !this.lost;
  }

  private get room(): number {
    return this.options.prefetch - this.holder.size - this.exchanges.size;
  }

  private readonly wakeIfRoom = (): void => {
    if (this.room > 0) this.wakeUp.ring();
  };

  /** In the order of asking, which is the queue's. */
  private deliverInTurn(fetching: Promise<Fetched>): Promise<Fetched> {
    const { lastTurn } = this;
    const delivered = Promise.all([fetching, lastTurn]).then(([fetched]) => {
      if (fetched.delivery) this.options.deliver(fetched.delivery);
      return fetched;
    });
    this.lastTurn = delivered.catch(() => lastTurn);
    return delivered;
  }

  private async run(): Promise<void> {
    const { queue, log } = this.options;
    let failure: string | undefined;
    // Fetches are pipelined, since Redis may sync its disk for each round. They widen while the queue has jobs.
    for (let width = 1; this.live;) {
      try {
        const { room } = this;
        if (room <= 0) await this.wakeUp.wait(LONGEST_WAIT);
        else width = (await this.fetchOrWait(Math.min(width, room))) ? Math.min(2 * width, WIDEST_FETCH) : 1;
        failure = undefined;
      } catch (error) {
        if (this.cancelled || this.lost) break;
        if (failure !== messageOf(error))
          log.warn(`Cannot consume '${queue.name}': ${(failure = messageOf(error))}`);
        await this.wakeUp.wait(LONGEST_WAIT);
      }
    }
    void this.stalledCheck.stop();
  }

  /** True if it got all that it asked for. */
  private async fetchOrWait(count: number): Promise<boolean> {
    const results = await Promise.allSettled(
      Array.from({ length: count }, () => this.deliverInTurn(this.holder.fetch())),
    );
    const last = results.find(({ status }) => status === 'rejected') ?? results.at(-1);
    if (last?.status !== 'fulfilled') throw last?.reason;
    if (last.value.delivery) return true;

    const wait = Math.min(last.value.nextAt - Date.now(), LONGEST_WAIT);
    // Adding a job sets the marker. Redis before 7.0.8 takes a wait of under 2 ms for an endless one.
    if (wait > 0 && this.live)
      await this.blocking.bzpopmin(this.holder.backend.keys.marker ?? '', Math.max(wait, 2) / 1000);
    return false;
  }
}

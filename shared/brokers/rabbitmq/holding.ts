import type { Channel, ChannelModel, ConsumeMessage, Replies } from 'amqplib';
import { Bell, sleep, systemClock } from '../../core/clock.ts';
import { DroverError, Unavailable } from '../../core/errors.ts';
import { type BrowseOptions, noSuchQueue } from '../broker.ts';
import { Acknowledger } from './acknowledger.ts';
import { openChannel } from './dial.ts';
import { inspectQueue, type Site } from './inspect.ts';
import { findQueue } from './queues.ts';

/** RabbitMQ hands back the messages of up to 32 consumers in the order of their tags. Closing may need one. */
export const MOST_WINDOWS = 31;
const WIDEST_WINDOW = 65_535;
/** With nothing new for this long, the rest has gone to other consumers or expired. A wide window takes time to start. */
const [QUIET, QUIET_WHEN_ALONE] = [2000, 10_000];
const RETURN_TIMEOUT = 5000;
/** A queue's policy shows with its first statistics, some seconds after it is made or the broker starts. */
const STATISTICS_TIMEOUT = 30_000;

/** Holds the head of a queue, with a consumer for each window of messages. Closing its channel hands them back in order. */
export class Holding {
  readonly acknowledger: Acknowledger;
  held = 0;
  /** How many have been acknowledged. */
  gone = 0;
  private readonly arrivals = new Bell(systemClock);
  private windows = 0;
  private lastWasReturned = false;
  private dry = false;

  private constructor(
    private readonly model: ChannelModel,
    private readonly channel: Channel,
    private readonly name: string,
    private readonly found: Replies.AssertQueue,
    private readonly isClassic: boolean,
  ) {
    this.acknowledger = new Acknowledger(channel, name);
    channel.on('close', () => this.arrivals.ring());
  }

  static async open({ model, management }: Site, name: string, { force }: BrowseOptions): Promise<Holding> {
    const found = await findQueue(model, name);
    if (!found) throw noSuchQueue(name);
    const deadline = Date.now() + STATISTICS_TIMEOUT;
    let inspection = await inspectQueue(model, name, management);
    while (!force && inspection.verdict !== 'safe' && inspection.tooNew && Date.now() < deadline)
      inspection = await sleep(systemClock, 500).then(() => inspectQueue(model, name, management));
    if (inspection.verdict !== 'safe' && !force) {
      throw new DroverError(
        'DROVER_UNSAFE_BROWSE',
        `Looking at '${name}' could destroy messages: ${inspection.reason}. Pass --force to look all the same`,
      );
    }
    const isClassic = inspection.verdict === 'safe' && inspection.type === 'classic';
    return new Holding(model, await openChannel(model), name, found, isClassic);
  }

  get total(): number {
    return this.found.messageCount;
  }

  /** Nobody else consumes, so the queue's order is to be kept, and handing back only some would change it. */
  get mindsOrder(): boolean {
    return this.found.consumerCount === 0 && !this.isClassic;
  }

  get canHoldMore(): boolean {
    return !this.dry && this.held < this.total && this.windows < MOST_WINDOWS;
  }

  /** Resolves once the window is full, or no more come. The result ends its consumer, which keeps what it holds. */
  async hold(width: number, keep?: (message: ConsumeMessage) => void): Promise<() => Promise<unknown>> {
    this.requireOpen();
    const full = this.held + Math.min(width, this.total - this.held, WIDEST_WINDOW);
    const consumerTag = `browse-${String(this.windows++).padStart(2, '0')}`;
    const receive = (message: ConsumeMessage | null): void => {
      if (!message) return;
      keep?.(message);
      this.lastWasReturned = message.fields.redelivered;
      if (++this.held === full) this.arrivals.ring();
    };
    await this.channel.prefetch(full - this.held);
    await this.channel.consume(this.name, receive, { consumerTag });
    while (this.held < full && !this.dry) {
      const before = this.held;
      if (this.acknowledger.open)
        await this.arrivals.wait(this.found.consumerCount > 0 ? QUIET : QUIET_WHEN_ALONE);
      this.requireOpen();
      this.dry = this.held === before;
    }
    return () => this.channel.cancel(consumerTag);
  }

  /**
   * A quorum queue puts returned messages behind those returned earlier. So it first holds more, until it meets a
   * message that nobody has held before.
   */
  async handBack(): Promise<void> {
    const alone = this.found.consumerCount === 0 && this.acknowledger.open;
    try {
      // Narrow windows mark few messages as redelivered; the later ones widen to reach the end of any queue.
      while (alone && this.mindsOrder && this.lastWasReturned && this.canHoldMore)
        await this.hold(50 * 2 ** Math.max(0, this.windows - 15));
    } finally {
      await this.acknowledger.close();
    }
    if (alone) await this.awaitReturn();
  }

  /** The queue takes them back after the channel has closed, and a look that came sooner would miss them. */
  private async awaitReturn(): Promise<void> {
    for (const deadline = Date.now() + RETURN_TIMEOUT; Date.now() < deadline;) {
      const now = await findQueue(this.model, this.name);
      if (!now || now.messageCount >= this.total - this.gone) return;
      await sleep(systemClock, 10);
    }
  }

  private requireOpen(): void {
    if (!this.acknowledger.open)
      throw new Unavailable(`The connection was lost while browsing '${this.name}'`);
  }
}

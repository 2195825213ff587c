import { ignore } from '../../core/errors.ts';
import { HEADER } from '../../core/headers.ts';
import type { Delivery, QueueSpec, WireMessage } from '../broker.ts';
import type { StompSession } from './dial.ts';
import { type Frame, headerLines } from './frames.ts';
import { fromStomp, queuedAtOf } from './mapping.ts';

const ACK_TIMEOUT = 30_000;

/** One STOMP subscription, for the life of its connection. */
export class Feed {
  private unsubscribe: (() => Promise<void>) | undefined;
  private unsettled = 0;
  private cancelled = false;

  private constructor(private readonly session: StompSession) {}

  /** Resolves once the broker has confirmed the subscription. */
  static async open(
    session: StompSession,
    { queue, prefetch, deadline }: { queue: QueueSpec; prefetch: number; deadline: number },
    deliver: (delivery: Delivery) => void,
  ): Promise<Feed> {
    const feed = new Feed(session);
    const { connection, dialect } = session;
    const topic = queue.subscription && dialect.sendTo(queue.subscription.topic).destination;
    feed.unsubscribe = await connection.subscribe(dialect.readFrom(queue, prefetch), deadline, (frame) => {
      if (feed.cancelled) return;
      feed.unsettled++;
      const from = frame.headers['original-destination'] ?? frame.headers.destination;
      // What came through the topic has a key, if only the empty one.
      const headers = topic && from === topic ? { [HEADER.key]: '', ...frame.headers } : frame.headers;
      deliver(new StompDelivery(feed, { ...frame, headers }));
    });
    return feed;
  }

  get lost(): boolean {
    return this.session.connection.endedBy !== undefined;
  }

  /** Unsubscribing would take back what is being worked on, so it waits for that. Later arrivals go back unseen. */
  cancel(): void {
    void this.cancelAndWait();
  }

  /** With nothing unsettled, it resolves once the broker has confirmed. */
  async cancelAndWait(): Promise<void> {
    this.cancelled = true;
    if (this.unsettled === 0) await this.unsubscribe?.();
  }

  /** A failed message is acknowledged too: after a NACK, Classic would dead-letter it or drop it. */
  settle(id: string | undefined, wait: boolean): Promise<void> | undefined {
    const { connection } = this.session;
    const lines = headerLines({ id });
    const receipt = wait ? connection.call('ACK', lines, Date.now() + ACK_TIMEOUT).catch(ignore) : undefined;
    if (!wait) connection.write('ACK', lines);
    if (--this.unsettled === 0 && this.cancelled) void this.unsubscribe?.();
    return receipt;
  }
}

class StompDelivery implements Delivery {
  readonly message: WireMessage;
  readonly redelivered: boolean;
  readonly queuedAt: number | undefined;
  private readonly ackId: string | undefined;
  private settled = false;

  constructor(
    private readonly feed: Feed,
    frame: Frame,
  ) {
    this.message = fromStomp(frame);
    this.redelivered = frame.headers.redelivered === 'true';
    this.queuedAt = queuedAtOf(frame);
    this.ackId = frame.headers.ack;
  }

  get lost(): boolean {
    return this.feed.lost;
  }

  ack(): void {
    void this.settle(false);
  }

  async ackAndWait(): Promise<void> {
    await this.settle(true);
  }

  private settle(wait: boolean): Promise<void> | undefined {
    if (this.settled) return undefined;
    this.settled = true;
    return this.feed.settle(this.ackId, wait);
  }
}

import { Bell, systemClock } from '../../core/clock.ts';
import type { Delivery, QueueSpec } from '../broker.ts';
import type { StompSession } from './dial.ts';
import { Feed } from './feed.ts';

/** With no delivery in this time, the messages that were counted are with other consumers. */
const QUIET = 500;

/**
 * STOMP cannot ask for one message. This holds a subscription with room for one until the queue is empty: if it
 * ended sooner, the message that follows each acknowledgement would go back marked as redelivered.
 */
export class Taker {
  private readonly arrivals = new Bell(systemClock);
  private feed: Feed | undefined;
  private next: Delivery | undefined;

  constructor(
    private readonly session: StompSession,
    private readonly queue: QueueSpec,
  ) {}

  async take(isEmpty: () => Promise<boolean>, deadline: number): Promise<Delivery | undefined> {
    if (!this.holds() && !(await isEmpty())) {
      this.feed ??= await Feed.open(
        this.session,
        { queue: this.queue, prefetch: 1, deadline },
        (delivery) => {
          this.next = delivery;
          this.arrivals.ring();
        },
      );
      if (!this.holds()) await this.arrivals.wait(QUIET);
    }
    const taken = this.next;
    this.next = undefined;
    if (!taken) await this.close();
    return taken;
  }

  /** Until the broker has confirmed, a message that is sent would come here, and go back marked. */
  async close(): Promise<void> {
    const { feed } = this;
    this.feed = undefined;
    await feed?.cancelAndWait();
  }

  private holds(): boolean {
    return this.next !== undefined;
  }
}

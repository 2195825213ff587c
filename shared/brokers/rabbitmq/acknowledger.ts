import type { Channel, Message as AmqpMessage } from 'amqplib';
import { ignore } from '../../core/errors.ts';
import type { Delivery, WireMessage } from '../broker.ts';
import { fromAmqp } from './mapping.ts';
import { queuedAtOf } from './stamps.ts';

const [LONG_BURST, BURST_PAUSE] = [16, 5000];

/** The deliveries of one channel. Those settled in one tick are acknowledged with one frame where possible. */
export class Acknowledger {
  open = true;
  /** Delivery tags, lowest first. */
  private readonly unsettled = new Set<number>();
  private settled: number[] = [];

  /** Single acknowledgements, since the last pause in them. */
  private burst = { size: 0, at: 0 };

  /** `queue` is the one that the channel consumes, if any. */
  constructor(
    readonly channel: Channel,
    private readonly queue?: string,
  ) {
    channel.on('close', () => (this.open = false));
  }

  track(message: AmqpMessage): Delivery {
    this.unsettled.add(message.fields.deliveryTag);
    return new RabbitDelivery(this, message);
  }

  settle(tag: number): void {
    if (!this.unsettled.delete(tag)) return;
    if (this.settled.push(tag) === 1) process.nextTick(this.flush);
  }

  /** An ack has no answer, but a channel works in order. A prefetch is a call that changes no existing consumer. */
  async flushAndWait(): Promise<void> {
    this.flush();
    await this.channel.prefetch(1).catch(ignore);
  }

  async close(): Promise<void> {
    this.flush();
    this.open = false;
    await this.awaitBurst().catch(ignore);
    await this.channel.close().catch(ignore);
  }

  /**
   * A channel keeps acknowledgements back while a quorum queue has 32 to apply, and forgets them when it closes. To begin
   * and end a consumer it waits for the queue, and so for those. That marks one more message as redelivered.
   */
  private async awaitBurst(): Promise<void> {
    const { channel, queue, burst } = this;
    if (queue === undefined || burst.size < LONG_BURST || Date.now() - burst.at > BURST_PAUSE) return;
    await channel.prefetch(1);
    await channel.cancel((await channel.consume(queue, ignore, { consumerTag: 'last' })).consumerTag);
  }

  /** A multiple ack covers every lower tag, so it may reach no further than the first one still at work. */
  private readonly flush = (): void => {
    const settled = this.settled;
    this.settled = [];
    const [firstUnsettled = Infinity] = this.unsettled;
    let covered = 0;
    try {
      for (const tag of settled) {
        if (tag > firstUnsettled) this.ack(tag, false);
        else covered = Math.max(covered, tag);
      }
      if (covered > 0) this.ack(covered, true);
    } catch {
      // The channel is closed, and the broker delivers these again.
      this.open = false;
    }
  };

  private ack(deliveryTag: number, multiple: boolean): void {
    if (!multiple) {
      const at = Date.now();
      this.burst = { size: at - this.burst.at > BURST_PAUSE ? 1 : this.burst.size + 1, at };
    }
    this.channel.ack({ fields: { deliveryTag } } as AmqpMessage, multiple);
  }
}

class RabbitDelivery implements Delivery {
  readonly message: WireMessage;
  readonly redelivered: boolean;
  readonly queuedAt: number | undefined;
  private readonly tag: number;

  constructor(
    private readonly acknowledger: Acknowledger,
    received: AmqpMessage,
  ) {
    this.message = fromAmqp(received);
    this.redelivered = received.fields.redelivered;
    this.queuedAt = queuedAtOf(received);
    this.tag = received.fields.deliveryTag;
  }

  get lost(): boolean {
    return !this.acknowledger.open;
  }

  ack(): void {
    this.acknowledger.settle(this.tag);
  }

  ackAndWait(): Promise<void> {
    this.ack();
    return this.acknowledger.flushAndWait();
  }
}

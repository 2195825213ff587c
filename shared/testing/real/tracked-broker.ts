import {
  type Broker,
  type BrowseOptions,
  type Consumer,
  type Delivery,
  type Destination,
  isExchange,
  isTopic,
  type QueueSpec,
  type ReplyListener,
  type SendOptions,
  type WireMessage,
} from '../../brokers/broker.ts';
import { keyOf, matchesKey } from '../../brokers/keys.ts';
import type { Clock } from '../../core/clock.ts';
import { ConfigError } from '../../core/errors.ts';
import { entryOf } from '../../core/values.ts';

interface Line {
  readonly queue: QueueSpec;
  /** The ids that have been sent there, and not delivered. */
  readonly due: (string | undefined)[];
  /** How many more its consumer would take now. */
  room: number;
  sentAt: number;
}

/** Only the broker knows what a selector takes, so such a message is waited for this long. */
const SELECTOR_WAIT = 500;

/**
 * A real broker, as a test needs it. It knows what is on its way, holds retries and delays on the test's clock, and
 * remembers what was made on it.
 */
export class TrackedBroker implements Broker {
  private readonly lines = new Map<string, Line>();
  private readonly topics = new Map<string, Destination>();
  private readonly repliesDue = new Set<string | undefined>();
  private calls = 0;
  private closed = false;

  constructor(
    private readonly real: Broker,
    private readonly clock: Clock,
    private readonly onError: (error: unknown) => void,
  ) {}

  get connected(): boolean {
    return this.real.connected;
  }

  get stalled(): boolean {
    return this.real.stalled;
  }

  get lacks(): Broker['lacks'] {
    return this.real.lacks;
  }

  /** What the test must still wait for, if anything. */
  get underWay(): string | undefined {
    if (this.calls > 0 || this.repliesDue.size > 0) return 'the broker to answer';
    const waiting = [...this.lines.values()].find(
      ({ queue, due, room, sentAt }) =>
        due.length > 0 && room > 0 && !(queue.selector && Date.now() - sentAt > SELECTOR_WAIT),
    );
    return waiting && `a delivery from '${waiting.queue.name}'`;
  }

  declare(destination: Destination): Promise<void> {
    return this.call(destination, () => this.real.declare(destination));
  }

  async send(
    destination: Destination,
    message: WireMessage,
    { retryAfter, delay }: SendOptions = {},
  ): Promise<void> {
    const wait = retryAfter ?? delay;
    if (wait) {
      const copy = { ...message, body: Buffer.from(message.body) };
      this.clock.after(wait, () => void (this.closed || this.send(destination, copy).catch(this.onError)));
      return;
    }
    await this.call(destination, async () => {
      const receivers = this.receiversOf(destination, message);
      for (const line of receivers) {
        line.due.push(message.id);
        line.sentAt = Date.now();
      }
      await this.real.send(destination, message).catch((error: unknown) => {
        for (const line of receivers) forget(line, message);
        throw error;
      });
    });
  }

  async consume(
    queue: QueueSpec,
    prefetch: number,
    deliver: (delivery: Delivery) => void,
  ): Promise<Consumer> {
    const line = this.lineOf(queue);
    line.room += prefetch;
    const consumer = await this.call(queue, () =>
      this.real.consume(queue, prefetch, (delivery) => {
        forget(line, delivery.message);
        line.room--;
        deliver(afterAck(delivery, () => line.room++));
      }),
    );
    return {
      get active() {
        return consumer.active;
      },
      cancel: () => consumer.cancel().finally(() => (line.room -= prefetch)),
    };
  }

  async take(queue: QueueSpec, options?: { only: boolean }): Promise<Delivery | undefined> {
    const delivery = await this.call(queue, () => this.real.take(queue, options));
    if (delivery) forget(this.lineOf(queue), delivery.message);
    return delivery;
  }

  depth(queue: QueueSpec): Promise<number> {
    return this.call(queue, () => this.real.depth(queue));
  }

  /** From its own count, since this is asked at every turn of the test's clock. */
  hasWaiting(queue: QueueSpec): Promise<boolean> {
    return Promise.resolve((this.lines.get(queue.name)?.due.length ?? 0) > 0);
  }

  consumers(queue: QueueSpec): Promise<number | undefined> {
    return this.call(queue, () => this.real.consumers(queue));
  }

  browse(queue: QueueSpec, options: BrowseOptions): ReturnType<Broker['browse']> {
    this.lineOf(queue);
    return this.real.browse(queue, options);
  }

  readonly sift: Broker['sift'] = (...args) => this.real.sift(...args);
  readonly measure: Broker['measure'] = (...args) => this.real.measure(...args);
  readonly survey: Broker['survey'] = (...args) => this.real.survey(...args);

  listenForReplies(listener: ReplyListener): string {
    return this.real.listenForReplies({
      reply: (message) => {
        this.repliesDue.delete(message.id);
        listener.reply(message);
      },
      lost: (error) => {
        this.repliesDue.clear();
        listener.lost(error);
      },
    });
  }

  async reply(address: string, message: WireMessage): Promise<void> {
    this.repliesDue.add(message.id);
    await this.real.reply(address, message).catch((error: unknown) => {
      this.repliesDue.delete(message.id);
      throw error;
    });
  }

  remove(destination: Destination): Promise<void> {
    return this.real.remove(destination);
  }

  close(): Promise<void> {
    this.closed = true;
    return this.real.close();
  }

  /** Every queue and topic that has been used. */
  get destinations(): Destination[] {
    return [...[...this.lines.values()].map(({ queue }) => queue), ...this.topics.values()];
  }

  private lineOf(queue: QueueSpec): Line {
    const line = entryOf(this.lines, queue.name, () => ({ queue, due: [], room: 0, sentAt: 0 }));
    const topic = queue.subscription?.topic;
    if (topic) this.topics.set(topic.name, topic);
    return queue.selector ? Object.assign(line, { queue }) : line;
  }

  private receiversOf(destination: Destination, message: WireMessage): Line[] {
    if (!isTopic(destination)) return [this.lineOf(destination)];
    return [...this.lines.values()].filter(
      ({ queue: { subscription } }) =>
        subscription?.topic.name === destination.name &&
        subscription.keys.some((key) => matchesKey(key, keyOf(message))),
    );
  }

  private async call<T>(destination: Destination, task: () => Promise<T>): Promise<T> {
    const topic = isTopic(destination) ? destination : destination.subscription?.topic;
    if (topic && isExchange(topic))
      throw new ConfigError(
        `The exchange '${topic.name}' is outside the test's namespace. Mock it, or replace the input with advice`,
      );
    if (isTopic(destination)) this.topics.set(destination.name, destination);
    else this.lineOf(destination);
    this.calls++;
    try {
      return await task();
    } finally {
      this.calls--;
    }
  }
}

function forget({ due }: Line, { id }: WireMessage): void {
  const at = due.indexOf(id);
  if (at >= 0) due.splice(at, 1);
}

function afterAck(delivery: Delivery, acknowledged: () => void): Delivery {
  const { message, redelivered, queuedAt } = delivery;
  return {
    message,
    redelivered,
    queuedAt,
    get lost() {
      return delivery.lost;
    },
    ack() {
      delivery.ack();
      acknowledged();
    },
    ackAndWait: () => delivery.ackAndWait().finally(acknowledged),
  };
}

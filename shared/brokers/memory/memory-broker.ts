import { Unavailable } from '../../core/errors.ts';
import { freshId } from '../../core/ids.ts';
import { entryOf } from '../../core/values.ts';
import {
  type Broker,
  type BrowseOptions,
  type Consumer,
  type Delivery,
  type Destination,
  ABSENT_QUEUE,
  type Finding,
  isTopic,
  noSuchQueue,
  type QueueFigures,
  type QueueSpec,
  type ReplyListener,
  type SendOptions,
  type Sieve,
  type SiftOptions,
  type WireMessage,
} from '../broker.ts';
import { NO_SELECTORS } from '../capabilities.ts';
import { keyOf, matchesKey } from '../keys.ts';
import { pageLength, siftPage } from '../sift.ts';
import type { MemoryQueue, MemoryServer, Stored, Subscriber } from './server.ts';

const REPLY_PREFIX = 'memory.reply-to.';
/** Past this, a sender waits for the consumers. Each wait is short, since they may be waiting for the sender. */
const CROWDED = 10_000;
const CROWDED_WAIT = 1000;

/** One connection to queues in this process. Nothing in it outlives the process. */
export class MemoryBroker implements Broker {
  connected = true;
  readonly stalled = false;
  readonly lacks = NO_SELECTORS;
  private readonly held = new Map<Stored, MemoryQueue>();
  private readonly cleanups = new Set<() => void>();

  constructor(private readonly server: MemoryServer) {}

  declare(destination: Destination): Promise<void> {
    if (!isTopic(destination)) this.open(destination);
    return Promise.resolve();
  }

  async send(destination: Destination, message: WireMessage, options: SendOptions = {}): Promise<void> {
    if (!this.connected) throw new Unavailable('The memory broker is closed');
    const copy = { ...message, body: Buffer.from(message.body) };
    const wait = options.retryAfter ?? options.delay;
    if (wait) {
      const counts = isTopic(destination) ? { delayed: 0 } : this.open(destination).counts;
      counts.delayed++;
      this.server.clock.after(wait, () => {
        counts.delayed--;
        this.enqueue(destination, copy);
      });
      return;
    }
    for (const queue of this.enqueue(destination, copy, options.expiresIn)) {
      if (queue.ready.length > CROWDED && queue.subscribers.size > 0) await queue.drained.wait(CROWDED_WAIT);
    }
  }

  consume(spec: QueueSpec, prefetch: number, deliver: (delivery: Delivery) => void): Promise<Consumer> {
    const queue = this.open(spec);
    const acknowledged = (): void => {
      subscriber.credit++;
      if (queue.ready.length > 0) queue.dispatchSoon();
    };
    const subscriber: Subscriber = {
      credit: prefetch,
      deliver: (stored) => {
        subscriber.credit--;
        deliver(this.hold(queue, stored, acknowledged));
      },
    };
    const unsubscribe = (): void => {
      queue.subscribers.delete(subscriber);
      this.cleanups.delete(unsubscribe);
    };
    this.cleanups.add(unsubscribe);
    queue.subscribers.add(subscriber);
    queue.dispatchSoon();
    return Promise.resolve({
      get active() {
        return queue.subscribers.has(subscriber);
      },
      cancel() {
        unsubscribe();
        return Promise.resolve();
      },
    });
  }

  take({ name }: QueueSpec): Promise<Delivery | undefined> {
    const queue = this.server.queue(name);
    const stored = queue.next();
    return Promise.resolve(stored && this.hold(queue, stored));
  }

  depth({ name }: QueueSpec): Promise<number> {
    return Promise.resolve(this.server.queue(name).ready.length);
  }

  async hasWaiting(queue: QueueSpec): Promise<boolean> {
    return (await this.depth(queue)) > 0;
  }

  consumers({ name }: QueueSpec): Promise<number> {
    return Promise.resolve(this.server.queue(name).subscribers.size);
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- the port is asynchronous; memory need not wait
  async *browse({ name }: QueueSpec, { limit }: BrowseOptions): AsyncGenerator<WireMessage, number> {
    const waiting = this.server.queues.get(name)?.ready.toArray();
    if (!waiting) throw noSuchQueue(name);
    for (const { message } of waiting.slice(0, limit)) yield message;
    return waiting.length;
  }

  async sift({ name }: QueueSpec, { limit, signal }: SiftOptions, sieve: Sieve): Promise<void> {
    const queue = this.server.queues.get(name);
    if (!queue) throw noSuchQueue(name);
    const [own, length] = [new MemoryBroker(this.server), pageLength({})];
    try {
      for (let left = Math.min(limit, queue.ready.length); left > 0 && !signal.aborted; left -= length) {
        const page = Array.from({ length: Math.min(left, length) }, () => queue.next() ?? []).flat();
        await siftPage(
          page.map((stored) => own.hold(queue, stored)),
          sieve,
        );
      }
    } finally {
      await own.close();
    }
  }

  measure({ name }: QueueSpec): Promise<QueueFigures> {
    const queue = this.server.queues.get(name);
    if (!queue) return Promise.resolve(ABSENT_QUEUE);
    const [ready, { added, held, delayed }] = [queue.ready.length, queue.counts];
    const totals = { in: added, out: added - ready - held };
    return Promise.resolve({
      ready,
      inFlight: held,
      retrying: delayed,
      consumers: queue.subscribers.size,
      totals,
    });
  }

  survey(destination: Destination): Promise<Finding[]> {
    const { name } = destination;
    return Promise.resolve(
      isTopic(destination) ? [] : [{ kind: 'queue', name, exists: this.server.queues.has(name) }],
    );
  }

  remove(destination: Destination): Promise<void> {
    (isTopic(destination) ? this.server.subscriptions : this.server.queues).delete(destination.name);
    return Promise.resolve();
  }

  listenForReplies(listener: ReplyListener): string {
    const address = REPLY_PREFIX + freshId();
    this.server.replyListeners.set(address, listener);
    this.cleanups.add(() => {
      this.server.replyListeners.delete(address);
      listener.lost(new Unavailable('The memory broker is closed'));
    });
    return address;
  }

  async reply(address: string, message: WireMessage): Promise<void> {
    if (address.startsWith(REPLY_PREFIX)) this.server.replyListeners.get(address)?.reply(message);
    else if (this.server.queues.has(address)) await this.send({ name: address, type: 'quorum' }, message);
  }

  close(): Promise<void> {
    this.connected = false;
    for (const cleanup of this.cleanups) cleanup();
    this.cleanups.clear();
    for (const [stored, queue] of [...this.held].reverse()) {
      stored.redelivered = true;
      queue.counts.held--;
      queue.ready.unshift(stored);
      queue.dispatchSoon();
    }
    this.held.clear();
    return Promise.resolve();
  }

  private open(spec: QueueSpec): MemoryQueue {
    const topic = spec.subscription?.topic.name;
    if (topic) entryOf(this.server.subscriptions, topic, () => new Map()).set(spec.name, spec);
    return this.server.queue(spec.name);
  }

  /** Returns the queues that got the message. */
  private enqueue(destination: Destination, message: WireMessage, expiresIn = Infinity): MemoryQueue[] {
    const wants = ({ subscription }: QueueSpec) =>
      subscription?.keys.some((pattern) => matchesKey(pattern, keyOf(message)));
    const receivers = isTopic(destination)
      ? [...(this.server.subscriptions.get(destination.name)?.values() ?? [])].filter(wants)
      : [destination];
    const queuedAt = this.server.clock.now();
    const expiresAt = queuedAt + expiresIn;
    return receivers.map(({ name, type }) => {
      const queue = this.server.queue(name);
      const priority = type === 'priority' ? (message.priority ?? 0) : 0;
      queue.counts.added++;
      queue.ready.push({ message, priority, queuedAt, expiresAt, redelivered: false });
      queue.dispatchSoon();
      return queue;
    });
  }

  private hold(queue: MemoryQueue, stored: Stored, acknowledged?: () => void): Delivery {
    this.held.set(stored, queue);
    queue.counts.held++;
    return new MemoryDelivery(this, stored, () => {
      if (!this.held.delete(stored)) return;
      queue.counts.held--;
      acknowledged?.();
    });
  }
}

class MemoryDelivery implements Delivery {
  readonly message: WireMessage;
  readonly redelivered: boolean;
  readonly queuedAt: number;

  constructor(
    private readonly broker: Broker,
    stored: Stored,
    readonly ack: () => void,
  ) {
    this.message = stored.message;
    this.redelivered = stored.redelivered;
    this.queuedAt = stored.queuedAt;
  }

  get lost(): boolean {
    return !this.broker.connected;
  }

  ackAndWait(): Promise<void> {
    this.ack();
    return Promise.resolve();
  }
}

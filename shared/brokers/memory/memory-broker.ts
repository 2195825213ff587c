import { DroverError, Unavailable } from '../../core/errors.ts';
import { freshId } from '../../core/ids.ts';
import type {
  Broker,
  BrowseOptions,
  Consumer,
  Delivery,
  Depth,
  QueueSpec,
  ReplyListener,
  SendOptions,
  WireMessage,
} from '../broker.ts';
import type { MemoryQueue, MemoryServer, Stored, Subscriber } from './server.ts';

const REPLY_PREFIX = 'memory.reply-to.';
/** Past this, a sender waits for the consumers. Each wait is short, since they may be waiting for the sender. */
const CROWDED = 10_000;
const CROWDED_WAIT = 1000;

/** One connection to queues in this process. Nothing in it outlives the process. */
export class MemoryBroker implements Broker {
  connected = true;
  readonly stalled = false;
  private readonly held = new Map<Stored, MemoryQueue>();
  private readonly cleanups = new Set<() => void>();

  constructor(private readonly server: MemoryServer) {}

  declare({ name }: QueueSpec): Promise<void> {
    this.server.queue(name);
    return Promise.resolve();
  }

  async send(
    { name }: QueueSpec,
    message: WireMessage,
    { delay, expiresIn }: SendOptions = {},
  ): Promise<void> {
    if (!this.connected) throw new Unavailable('The memory broker is closed');
    const { clock } = this.server;
    const queue = this.server.queue(name);
    const copy = { ...message, body: Buffer.from(message.body) };
    const enqueue = (): void => {
      queue.ready.push({
        message: copy,
        expiresAt: clock.now() + (expiresIn ?? Infinity),
        redelivered: false,
      });
      queue.dispatchSoon();
    };
    if (delay) {
      const count = (change: number) => queue.delayed.set(delay, (queue.delayed.get(delay) ?? 0) + change);
      count(1);
      clock.after(delay, () => {
        count(-1);
        enqueue();
      });
      return;
    }
    enqueue();
    if (queue.ready.length > CROWDED && queue.subscribers.size > 0) await queue.drained.wait(CROWDED_WAIT);
  }

  consume({ name }: QueueSpec, prefetch: number, deliver: (delivery: Delivery) => void): Promise<Consumer> {
    const queue = this.server.queue(name);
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

  depth({ name }: QueueSpec, delay?: number): Promise<Depth> {
    const { ready, delayed, subscribers } = this.server.queue(name);
    return Promise.resolve(
      delay
        ? { ready: delayed.get(delay) ?? 0, consumers: 0 }
        : { ready: ready.length, consumers: subscribers.size },
    );
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- the port is asynchronous; memory need not wait
  async *browse(name: string, { limit }: BrowseOptions): AsyncGenerator<WireMessage, number> {
    const waiting = this.server.queues.get(name)?.ready.toArray();
    if (!waiting) throw new DroverError('DROVER_NO_QUEUE', `There is no queue named '${name}'`);
    for (const { message } of waiting.slice(0, limit)) yield message;
    return waiting.length;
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
      queue.ready.unshift(stored);
      queue.dispatchSoon();
    }
    this.held.clear();
    return Promise.resolve();
  }

  private hold(queue: MemoryQueue, stored: Stored, acknowledged?: () => void): Delivery {
    this.held.set(stored, queue);
    return new MemoryDelivery(this, stored, () => {
      if (this.held.delete(stored)) acknowledged?.();
    });
  }
}

class MemoryDelivery implements Delivery {
  readonly message: WireMessage;
  readonly redelivered: boolean;

  constructor(
    private readonly broker: Broker,
    stored: Stored,
    readonly ack: () => void,
  ) {
    this.message = stored.message;
    this.redelivered = stored.redelivered;
  }

  get lost(): boolean {
    return !this.broker.connected;
  }

  ackAndWait(): Promise<void> {
    this.ack();
    return Promise.resolve();
  }
}

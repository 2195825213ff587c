import { ConfigError } from '../../core/errors.ts';
import { Link, type LinkOptions } from '../../core/link.ts';
import { entryOf } from '../../core/values.ts';
import {
  type Broker,
  type BrowseOptions,
  type Consumer,
  type Delivery,
  type Destination,
  type Finding,
  isSuspectQueue,
  isTopic,
  type QueueFigures,
  type QueueSpec,
  type ReplyListener,
  type SendOptions,
  type Sieve,
  type SiftOptions,
  type Waits,
  type WireMessage,
} from '../broker.ts';
import { type Lacks, requireCapability } from '../capabilities.ts';
import { StandingConsumer } from '../standing-consumer.ts';
import { browseFrames } from './browse.ts';
import { BrokerError } from './errors.ts';
import { Counter, MOST_COUNTED } from './counter.ts';
import { stompDialer, type StompSession } from './dial.ts';
import { Feed } from './feed.ts';
import { fromStomp } from './mapping.ts';
import { parkingOf, RetryReturner } from './parked-retries.ts';
import { makeCopy, NO_SCHEDULER, Publisher } from './publisher.ts';
import { OWN_INBOX, Requests } from './requests.ts';
import { siftQueue } from './sift.ts';
import { Taker } from './taker.ts';

type Session = StompSession & { readonly takers: Map<string, Taker>; readonly counter: Counter };

/** ActiveMQ Classic or Artemis, over STOMP. */
export class ActiveMqBroker implements Broker {
  lacks: Lacks = {};
  /** For consuming and browsing. */
  private readonly link: Link<Session>;
  private readonly publisher: Publisher;
  private readonly requests: Requests;
  private readonly returner: RetryReturner;
  private readonly standing: StandingConsumer<Session>[] = [];
  private readonly watchedRetries = new Map<string, Promise<void>>();

  private constructor(private readonly options: LinkOptions) {
    this.returner = new RetryReturner(this, options.log);
    const dialer = stompDialer(options, (session) => {
      session.connection.onEnd(() => this.returner.forget());
      return { takers: new Map<string, Taker>(), counter: new Counter(session, this.requests.link) };
    });
    this.link = new Link(dialer, options);
    this.publisher = new Publisher(options);
    this.requests = new Requests(options);
  }

  static async connect(options: LinkOptions): Promise<ActiveMqBroker> {
    const broker = new ActiveMqBroker(options);
    try {
      for (const link of broker.links) await link.open();
      const { dialect, traits } = await broker.publisher.link.session();
      broker.lacks = { ...dialect.lacks, ...(!traits.hasScheduler && { delay: NO_SCHEDULER }) };
      return broker;
    } catch (error) {
      await broker.close();
      throw error;
    }
  }

  get connected(): boolean {
    return this.links.every(({ current }) => current);
  }

  get stalled(): boolean {
    return this.publisher.stalled || this.requests.link.stalled;
  }

  /** A queue is made by its first use. A topic's copy must be there before the messages are. */
  async declare(destination: Destination, waits?: Waits): Promise<void> {
    const { dialect } = await this.link.session();
    // It throws for a name that ActiveMQ would misread.
    dialect.sendTo(destination);
    if (isTopic(destination)) return;
    if (destination.subscription) {
      await this.read(destination, (session, deadline) => makeCopy(session, destination, deadline));
      this.publisher.keep(destination);
    }
    if (waits?.retryAfter && dialect.name === 'classic') await this.watchRetries(destination);
  }

  send(destination: Destination, message: WireMessage, options?: SendOptions): Promise<void> {
    return message.replyTo === OWN_INBOX
      ? this.requests.request(destination, message, options?.expiresIn)
      : this.publisher.send(destination, message, options);
  }

  async consume(
    queue: QueueSpec,
    prefetch: number,
    deliver: (delivery: Delivery) => void,
  ): Promise<Consumer> {
    const consumer = new StandingConsumer(this.link, queue, this.options.log, (session, deadline) =>
      Feed.open(session, { queue, prefetch, deadline }, deliver),
    );
    this.standing.push(consumer);
    await this.read(queue, (session, deadline) => consumer.start(session, deadline));
    return consumer;
  }

  take(queue: QueueSpec, { only = false } = {}): Promise<Delivery | undefined> {
    return this.read(queue, (session, deadline) => {
      const isEmpty = () => session.counter.isEmpty(queue);
      if (only) {
        const own = new Taker(session, queue);
        return own.take(isEmpty, deadline).finally(() => own.close());
      }
      const taker = entryOf(
        session.takers,
        `${queue.name}\n${queue.selector ?? ''}`,
        () => new Taker(session, queue),
      );
      return taker.take(isEmpty, deadline);
    });
  }

  depth(queue: QueueSpec): Promise<number> {
    return this.read(queue, ({ counter }) => counter.waiting(queue, MOST_COUNTED));
  }

  async hasWaiting(queue: QueueSpec, grace: number): Promise<boolean> {
    // Only its own consumers return a parked retry, so with none running it waits there.
    const places = this.lacks.delay && !isSuspectQueue(queue) ? [queue, parkingOf(queue)] : [queue];
    const old = grace > 0 ? `JMSTimestamp < ${Date.now() - grace}` : undefined;
    for (const place of places) {
      const selector = old && queue.selector ? `(${queue.selector}) AND ${old}` : (old ?? queue.selector);
      if ((await this.read(place, ({ counter }) => counter.waiting({ ...place, selector }, 1))) > 0)
        return true;
    }
    return false;
  }

  consumers(queue: QueueSpec): Promise<number | undefined> {
    return this.read(queue, ({ counter }) => counter.consumers(queue));
  }

  async *browse(queue: QueueSpec, { limit }: BrowseOptions): AsyncGenerator<WireMessage, undefined> {
    requireCapability(this, 'browse', 'This');
    const patience = this.link.callTimeout;
    for await (const frame of browseFrames(await this.link.session(), queue, { limit, patience }))
      yield fromStomp(frame);
  }

  async sift(queue: QueueSpec, options: SiftOptions, sieve: Sieve): Promise<void> {
    await siftQueue(await this.link.session(), queue, { ...options, patience: this.link.callTimeout }, sieve);
  }

  measure(queue: QueueSpec, retryDelays: readonly number[]): Promise<QueueFigures> {
    const parking = this.lacks.delay && retryDelays.length > 0 ? parkingOf(queue) : undefined;
    return this.read(queue, ({ counter }) => counter.figures(queue, parking));
  }

  survey(destination: Destination): Promise<Finding[]> {
    return Promise.resolve(
      isTopic(destination) ? [] : [{ kind: 'queue', name: destination.name, exists: undefined }],
    );
  }

  /** STOMP cannot delete a destination. The broker's own policy for those that are empty and unused can. */
  async remove(destination: Destination): Promise<void> {
    if (isTopic(destination)) return;
    const all = { ...destination, selector: undefined };
    for (let delivery; (delivery = await this.take(all));) await delivery.ackAndWait();
  }

  listenForReplies(listener: ReplyListener): string {
    this.requests.listener = listener;
    return OWN_INBOX;
  }

  reply(address: string, message: WireMessage): Promise<void> {
    return this.requests.reply(address, message);
  }

  async close(): Promise<void> {
    for (const consumer of this.standing) consumer.abandon();
    await Promise.all(this.links.map((link) => link.close()));
  }

  private get links() {
    return [this.link, this.publisher.link, this.requests.link];
  }

  /** Also with a scheduler, since retries may be left from a time, or a broker of the list, that had none. */
  private watchRetries(queue: QueueSpec): Promise<void> {
    return entryOf(this.watchedRetries, queue.name, () => {
      if (this.lacks.delay && this.watchedRetries.size === 0)
        this.options.log.warn(
          `${NO_SCHEDULER}. Until then, retries wait in QUEUE.retry.parked, and workers return them`,
        );
      return this.returner.watch(queue);
    });
  }

  /** Waits out an outage, but not a refusal of the selector or of this login. */
  private read<T>(queue: QueueSpec, task: (session: Session, deadline: number) => Promise<T>): Promise<T> {
    return this.link.call((session, deadline) =>
      task(session, deadline).catch((cause: unknown) => {
        if (!(cause instanceof BrokerError) || !(cause.forbidden || /selector/i.test(cause.message)))
          throw cause;
        throw new ConfigError(`${this.link.label} refuses to read '${queue.name}': ${cause.message}`, {
          cause,
        });
      }),
    );
  }
}

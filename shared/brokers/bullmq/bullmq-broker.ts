import { systemClock, within } from '../../core/clock.ts';
import { DroverError, ignore } from '../../core/errors.ts';
import { freshId } from '../../core/ids.ts';
import { Link } from '../../core/link.ts';
import { entryOf } from '../../core/values.ts';
import { asOutage } from '../../state/redis/dial.ts';
import {
  ABSENT_QUEUE,
  type Broker,
  type BrowseOptions,
  type Consumer,
  type Delivery,
  type Destination,
  type Finding,
  isTopic,
  type QueueFigures,
  type QueueSpec,
  repliesLost,
  type ReplyListener,
  type SendOptions,
  type Sieve,
  type SiftOptions,
  type WireMessage,
} from '../broker.ts';
import { type Lacks, NO_EXCHANGES, NO_SELECTORS } from '../capabilities.ts';
import { keyOf } from '../keys.ts';
import { StandingConsumer } from '../standing-consumer.ts';
import { Feed } from './feed.ts';
import { Holder } from './holder.ts';
import { type Carrier, fromCarrier, toCarrier, toJob } from './mapping.ts';
import { type BullOptions, bullDialer, type BullSession } from './session.ts';
import { siftJobs } from './sift.ts';
import { bind, subscribersOf, unbindAll } from './topics.ts';
import { countJobs, EVENTS_FIELD, exists, waitingJobs } from './waiting.ts';

/** A reply goes over a Redis channel of the caller's, so none is left behind when the caller has gone. */
const REPLY_CHANNEL = 'drover:reply:';
/** BullMQ's default. */
const MOST_EVENTS = 10_000;
const BROWSE_PAGE = 100;
const FLUSH_TIMEOUT = 2000;

export class BullMqBroker implements Broker {
  readonly lacks: Lacks = {
    ...NO_SELECTORS,
    ...NO_EXCHANGES,
    handBack: 'BullMQ waits for their locks to run out',
  };
  private readonly link: Link<BullSession>;
  private readonly standing: StandingConsumer<BullSession, Feed>[] = [];
  private readonly takers = new Map<string, Holder>();
  private readonly replyChannel = REPLY_CHANNEL + freshId();
  private replyListener: ReplyListener | undefined;

  private constructor(private readonly options: BullOptions) {
    this.link = new Link(
      bullDialer(options, (session) => this.awaitReplies(session)),
      options,
    );
  }

  static async connect(options: BullOptions): Promise<BullMqBroker> {
    const broker = new BullMqBroker(options);
    await broker.link.open();
    return broker;
  }

  get connected(): boolean {
    return this.link.current !== undefined;
  }

  get stalled(): boolean {
    return this.link.stalled;
  }

  async declare(destination: Destination): Promise<void> {
    if (!isTopic(destination)) await this.call((session) => ensureQueue(session, destination));
  }

  /** An expiry is left to the stage that reads the message, since BullMQ has none. */
  async send(destination: Destination, message: WireMessage, options?: SendOptions): Promise<void> {
    const carrier = toCarrier(message);
    const add = async (session: BullSession, { name, type }: QueueSpec): Promise<void> => {
      const job = toJob(message, carrier, type === 'priority', options?.retryAfter ?? options?.delay);
      await session.replicated(() => session.queue(name).addJob(job, ''));
    };
    return this.call(async (session) => {
      if (!isTopic(destination)) return add(session, destination);
      const queues = await subscribersOf(session, destination, keyOf(message));
      await Promise.all(queues.map((queue) => add(session, queue)));
    });
  }

  async consume(
    queue: QueueSpec,
    prefetch: number,
    deliver: (delivery: Delivery) => void,
  ): Promise<Consumer> {
    const { log } = this.options;
    const consumer: StandingConsumer<BullSession, Feed> = new StandingConsumer(
      this.link,
      queue,
      log,
      async (session) => {
        await consumer.current?.holder.giveUpThrough(session);
        await ensureQueue(session, queue);
        return Feed.open(session, { queue, prefetch, log, deliver });
      },
    );
    this.standing.push(consumer);
    await this.call((session, deadline) => consumer.start(session, deadline));
    return consumer;
  }

  take({ name }: QueueSpec): Promise<Delivery | undefined> {
    return this.call(async (session) => {
      const earlier = this.takers.get(name);
      if (earlier && earlier.session !== session) {
        this.takers.delete(name);
        await earlier.giveUpThrough(session);
      }
      const holder = entryOf(this.takers, name, () => new Holder(session, name, this.options.log));
      await holder.backend.moveStalledJobsToWait();
      return (await holder.fetch()).delivery;
    });
  }

  async depth({ name }: QueueSpec): Promise<number> {
    return (await this.call((session) => countJobs(session, name))).ready;
  }

  async hasWaiting(queue: QueueSpec): Promise<boolean> {
    return (await this.depth(queue)) > 0;
  }

  consumers({ name }: QueueSpec): Promise<number | undefined> {
    return this.call(async (session) => {
      const backend = session.queue(name);
      const clients = (await backend.getClientList().catch(ignore))?.join('\n').split('\n');
      const [own, named] = [` name=${backend.clientName()} `, ` name=${backend.clientName(':w:')}`];
      const database = ` db=${session.redis.options.db ?? 0} `;
      return clients?.filter(
        (line) => line.includes(database) && (line.includes(own) || line.includes(named)),
      ).length;
    });
  }

  async *browse({ name }: QueueSpec, { limit }: BrowseOptions): AsyncGenerator<WireMessage, number> {
    const pages = waitingJobs((task) => this.call(task), name, { limit, page: BROWSE_PAGE });
    for (;;) {
      const { done, value } = await pages.next();
      if (done) return value;
      for (const { message } of value) yield message;
    }
  }

  sift({ name }: QueueSpec, options: SiftOptions, sieve: Sieve): Promise<void> {
    return siftJobs((task) => this.call(task), name, { ...options, log: this.options.log }, sieve);
  }

  async measure(queue: QueueSpec): Promise<QueueFigures> {
    if (!(await this.call((session) => exists(session, queue.name)))) return ABSENT_QUEUE;
    const consumers = await this.consumers(queue);
    const caveat = consumers === undefined ? 'Redis does not let this login list its clients' : undefined;
    return { ...(await this.call((session) => countJobs(session, queue.name))), consumers, caveat };
  }

  async survey(destination: Destination): Promise<Finding[]> {
    const { name } = destination;
    if (isTopic(destination)) return [];
    return [{ kind: 'queue', name, exists: await this.call((session) => exists(session, name)) }];
  }

  remove(destination: Destination): Promise<void> {
    return this.call(async (session) => {
      if (isTopic(destination)) return unbindAll(session, destination);
      const match = `${session
        .queue(destination.name)
        .toKey('')
        .replace(/[\\*?[\]]/g, '\\$&')}*`;
      for await (const keys of session.redis.scanStream({ match, count: 1000 }) as AsyncIterable<string[]>)
        if (keys.length > 0) await session.redis.unlink(keys);
    });
  }

  listenForReplies(listener: ReplyListener): string {
    this.replyListener = listener;
    return this.replyChannel;
  }

  /** Any other address is a queue that a plain BullMQ client has made for its replies. */
  async reply(address: string, message: WireMessage): Promise<void> {
    if (address.startsWith(REPLY_CHANNEL))
      await this.call(({ redis }) => redis.publish(address, JSON.stringify(toCarrier(message))));
    else if (!address.includes(':')) await this.send({ name: address, type: 'quorum' }, message);
  }

  async close(): Promise<void> {
    const flush = async (): Promise<void> => {
      await Promise.all(this.standing.map((consumer) => consumer.cancel()));
      await Promise.all(this.holders.map((holder) => holder.close()));
      // Redis works in order, so after this it has every acknowledgement.
      await this.link.current?.queue('drover').hasQueueMetaField(EVENTS_FIELD);
    };
    await within(systemClock, FLUSH_TIMEOUT, flush()).catch(ignore);
    await this.link.close();
    for (const holder of this.holders) void holder.close();
  }

  private get holders(): Holder[] {
    return [...this.standing.flatMap(({ current }) => current?.holder ?? []), ...this.takers.values()];
  }

  private async awaitReplies(session: BullSession): Promise<void> {
    const subscriber = await session.another();
    subscriber.on('message', (_: string, text: string) => {
      try {
        this.replyListener?.reply(fromCarrier(JSON.parse(text) as Carrier));
      } catch {
        this.options.log.warn('A reply was dropped, since it is not JSON with the fields data and drover');
      }
    });
    subscriber.on('end', () => this.replyListener?.lost(repliesLost(this.link.label)));
    await subscriber.subscribe(this.replyChannel);
  }

  private call<T>(task: (session: BullSession, deadline: number) => Promise<T>): Promise<T> {
    return this.link.call(async (session, deadline) => {
      try {
        return await task(session, deadline);
      } catch (cause) {
        throw cause instanceof DroverError ? cause : asOutage(this.link, session, cause);
      }
    });
  }
}

async function ensureQueue(session: BullSession, queue: QueueSpec): Promise<void> {
  if (!(await exists(session, queue.name)))
    await session.queue(queue.name).setQueueMeta({ [EVENTS_FIELD]: MOST_EVENTS });
  await bind(session, queue);
}

import type { ChannelModel, Replies } from 'amqplib';
import { sleep, systemClock, within } from '../../core/clock.ts';
import { DroverError, ignore, messageOf, Unavailable } from '../../core/errors.ts';
import { Link, type LinkOptions } from '../../core/link.ts';
import { EMPTY } from '../../core/message.ts';
import { entryOf } from '../../core/values.ts';
import {
  type Broker,
  type BrowseOptions,
  type Consumer,
  type Delivery,
  type Destination,
  type Finding,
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
import { NO_SELECTORS } from '../capabilities.ts';
import { StandingConsumer } from '../standing-consumer.ts';
import { Acknowledger } from './acknowledger.ts';
import { browseQueue, siftQueue } from './browse.ts';
import { openChannel, rabbitDialer, withChannel } from './dial.ts';
import { inspectQueue, type Site } from './inspect.ts';
import { DIRECT_REPLY_TO, toAmqp } from './mapping.ts';
import { Publisher } from './publisher.ts';
import { findQueue } from './queues.ts';
import { route, unroutable } from './routing.ts';
import { type ChannelSubscription, subscribe } from './subscription.ts';
import { measureQueue, surveyDestination } from './survey.ts';
import { ensureBoundQueue, ensureDestination } from './topology.ts';

export interface RabbitOptions extends LinkOptions {
  readonly managementUrl?: string | undefined;
}

interface Session {
  readonly model: ChannelModel;
  readonly vhost: string;
  /** The channel of `take`. */
  taker?: Acknowledger;
}

const FLUSH_TIMEOUT = 2000;
/** If a deleted quorum queue is made again at once, RabbitMQ 3.10 neither cancels its consumers nor delivers to them. */
const REMAKE_PAUSE = 1000;

export class RabbitMqBroker implements Broker {
  readonly lacks = NO_SELECTORS;
  private readonly publisher: Publisher;
  /** For all but publishing. */
  private readonly link: Link<Session>;
  private readonly standing: StandingConsumer<Session, ChannelSubscription>[] = [];
  private readonly declared = new Set<string>();
  private readonly copies = new Map<string, QueueSpec>();
  private readonly declaring = new Map<string, Promise<void>>();

  private constructor(private readonly options: RabbitOptions) {
    const dialer = rabbitDialer('consumer', (model, url) =>
      Promise.resolve({ model, vhost: decodeURIComponent(url.pathname.slice(1)) || '/' }),
    );
    this.link = new Link(dialer, options);
    this.publisher = new Publisher(options);
  }

  static async connect(options: RabbitOptions): Promise<RabbitMqBroker> {
    const broker = new RabbitMqBroker(options);
    try {
      await broker.link.open();
      await broker.publisher.link.open();
      return broker;
    } catch (error) {
      await broker.close();
      throw error;
    }
  }

  get connected(): boolean {
    return this.link.current !== undefined && this.publisher.link.current !== undefined;
  }

  get stalled(): boolean {
    return this.publisher.stalled;
  }

  declare(destination: Destination, waits?: Waits): Promise<void> {
    const id = declarationId(destination, waits);
    if (!isTopic(destination) && destination.subscription) this.copies.set(destination.name, destination);
    // An exchange that is made again has lost its bindings.
    const copies = [...this.copies.values()].filter(
      ({ subscription }) => isTopic(destination) && subscription?.topic.name === destination.name,
    );
    return entryOf(this.declaring, id, async () => {
      try {
        await this.call(`declare '${destination.name}'`, async ({ model }) => {
          await ensureDestination(model, destination, waits);
          for (const copy of copies) await ensureBoundQueue(model, copy);
        });
        this.declared.add(id);
        if (isTopic(destination)) this.publisher.missingExchanges.delete(destination.name);
        if (waits?.delay) this.publisher.missingExchanges.clear();
      } finally {
        this.declaring.delete(id);
      }
    });
  }

  send(destination: Destination, message: WireMessage, options?: SendOptions): Promise<void> {
    const { address, properties } = route(destination, message, options);
    const declareAndPublish = async (): Promise<void> => {
      await this.declare(destination, options);
      await this.publisher.publish(address, message.body, properties, () =>
        Promise.reject(unroutable(destination, address)),
      );
    };
    if (!this.declared.has(declarationId(destination, options))) return declareAndPublish();
    return this.publisher.publish(address, message.body, properties, () =>
      isTopic(destination) && !this.publisher.missingExchanges.has(address.exchange)
        ? Promise.reject(unroutable(destination, address))
        : sleep(systemClock, REMAKE_PAUSE).then(declareAndPublish),
    );
  }

  async consume(
    queue: QueueSpec,
    prefetch: number,
    deliver: (delivery: Delivery) => void,
  ): Promise<Consumer> {
    const { log } = this.options;
    const consumer = new StandingConsumer(this.link, queue, log, ({ model }) =>
      subscribe(model, { queue, prefetch, log }, deliver),
    );
    this.standing.push(consumer);
    await this.call(`consume '${queue.name}'`, async (session, deadline) => {
      await consumer.start(session, deadline);
      this.declared.add(queue.name);
      const inspection = await inspectQueue(session.model, queue.name, this.siteOf(session).management).catch(
        ignore,
      );
      if (inspection && inspection.verdict !== 'safe' && !inspection.tooNew) {
        log.warn(`The queue '${queue.name}' could drop messages in a crash or outage: ${inspection.reason}`);
      }
    });
    return consumer;
  }

  async take(queue: QueueSpec): Promise<Delivery | undefined> {
    if (!this.declared.has(queue.name)) await this.declare(queue);
    return this.call(`take from '${queue.name}'`, async (session) => {
      if (!session.taker?.open) session.taker = new Acknowledger(await openChannel(session.model));
      const taker = session.taker;
      const message = await taker.channel.get(queue.name);
      return message ? taker.track(message) : undefined;
    });
  }

  async depth(queue: QueueSpec): Promise<number> {
    return (await this.found(queue)).messageCount;
  }

  async hasWaiting(queue: QueueSpec): Promise<boolean> {
    return (await this.depth(queue)) > 0;
  }

  async consumers(queue: QueueSpec): Promise<number> {
    return (await this.found(queue)).consumerCount;
  }

  async *browse({ name }: QueueSpec, options: BrowseOptions): AsyncGenerator<WireMessage, number> {
    return yield* browseQueue(this.siteOf(await this.link.session()), name, options);
  }

  async sift({ name }: QueueSpec, options: SiftOptions, sieve: Sieve): Promise<void> {
    await siftQueue(this.siteOf(await this.link.session()), name, options, sieve);
  }

  measure({ name }: QueueSpec, retryDelays: readonly number[]): Promise<QueueFigures> {
    return this.call(`measure '${name}'`, (session) => measureQueue(this.siteOf(session), name, retryDelays));
  }

  survey(destination: Destination, retryDelays: readonly number[]): Promise<Finding[]> {
    return this.call(`look for '${destination.name}'`, (session) =>
      surveyDestination(this.siteOf(session), destination, retryDelays),
    );
  }

  async remove(destination: Destination): Promise<void> {
    const { name } = destination;
    this.declared.delete(declarationId(destination));
    await this.call(`delete '${name}'`, ({ model }) =>
      withChannel<unknown>(model, (channel) =>
        isTopic(destination) ? channel.deleteExchange(name) : channel.deleteQueue(name),
      ),
    );
  }

  listenForReplies(listener: ReplyListener): string {
    this.publisher.replyListener = listener;
    return DIRECT_REPLY_TO;
  }

  reply(address: string, message: WireMessage): Promise<void> {
    return this.publisher.reply(address, message.body, toAmqp(message, false));
  }

  async close(): Promise<void> {
    for (const consumer of this.standing) consumer.abandon();
    const channels = [...this.standing.map(({ current }) => current), this.link.current?.taker];
    const closing = channels.map(async (each) => each?.close());
    await within(systemClock, FLUSH_TIMEOUT, Promise.all(closing));
    await Promise.all([this.link.close(), this.publisher.close()]);
  }

  private async found(queue: QueueSpec): Promise<Replies.AssertQueue> {
    const found = await this.call(`measure '${queue.name}'`, async ({ model }) => {
      const known = this.declared.has(queue.name) ? await findQueue(model, queue.name) : undefined;
      return known ?? ensureBoundQueue(model, queue);
    });
    this.declared.add(queue.name);
    return found;
  }

  private siteOf({ model, vhost }: Session): Site {
    const url = this.options.managementUrl;
    return { model, management: url ? { url, vhost } : undefined };
  }

  /** Bounds a call in time, and reports its failure as an outage. */
  private async call<T>(
    purpose: string,
    task: (session: Session, deadline: number) => Promise<T>,
  ): Promise<T> {
    const deadline = Date.now() + this.link.callTimeout;
    try {
      const session = await this.link.session(deadline);
      const result = task(session, deadline);
      if (await within(systemClock, deadline - Date.now(), result)) return await result;
      // It may still succeed, and would then hold a message or a consumer that nobody knows of.
      this.link.replace(session, 'it stopped answering');
      throw new Error('no answer in time');
    } catch (cause) {
      if (cause instanceof DroverError) throw cause;
      throw new Unavailable(`Cannot ${purpose} on ${this.link.label}: ${messageOf(cause)}`, { cause });
    }
  }
}

/** A plain queue's is its name, which has no control characters. */
function declarationId(destination: Destination, { retryAfter, delay }: Waits = EMPTY): string {
  const id = isTopic(destination) ? `\n${destination.name}` : destination.name;
  return retryAfter || delay ? `${id}\n${retryAfter ?? 'any'}` : id;
}

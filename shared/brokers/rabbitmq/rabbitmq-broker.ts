import type { ChannelModel } from 'amqplib';
import { sleep, systemClock, within } from '../../core/clock.ts';
import { DroverError, ignore, messageOf, Unavailable } from '../../core/errors.ts';
import { Link, type LinkOptions } from '../../core/link.ts';
import { entryOf } from '../../core/values.ts';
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
import { Acknowledger } from './acknowledger.ts';
import { browseQueue } from './browse.ts';
import { openChannel, rabbitDialer } from './dial.ts';
import { inspectQueue, type Management } from './inspect.ts';
import { DIRECT_REPLY_TO, toAmqp } from './mapping.ts';
import { Publisher } from './publisher.ts';
import { delayQueueName, ensureQueue, findQueue, rabbitQueue } from './queues.ts';
import { Subscription } from './subscription.ts';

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
  private readonly publisher: Publisher;
  /** For all but publishing. */
  private readonly link: Link<Session>;
  private readonly subscriptions: Subscription[] = [];
  private readonly declared = new Set<string>();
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

  declare(queue: QueueSpec, delay?: number): Promise<void> {
    const target = rabbitQueue(queue, delay);
    return entryOf(this.declaring, target.name, async () => {
      try {
        if (delay) await this.declare(queue);
        await this.call(`declare '${target.name}'`, ({ model }) => ensureQueue(model, target));
        this.declared.add(target.name);
      } finally {
        this.declaring.delete(target.name);
      }
    });
  }

  send(queue: QueueSpec, message: WireMessage, options?: SendOptions): Promise<void> {
    const name = options?.delay ? delayQueueName(queue.name, options.delay) : queue.name;
    const properties = toAmqp(message, true, options?.expiresIn);
    const declareAndPublish = async (): Promise<void> => {
      await this.declare(queue, options?.delay);
      await this.publisher.publish(name, message.body, properties, () =>
        Promise.reject(new Unavailable(`The queue '${name}' was deleted while a message was on its way`)),
      );
    };
    if (!this.declared.has(name)) return declareAndPublish();
    const remake = (): Promise<void> => sleep(systemClock, REMAKE_PAUSE).then(declareAndPublish);
    return this.publisher.publish(name, message.body, properties, remake);
  }

  async consume(
    queue: QueueSpec,
    prefetch: number,
    deliver: (delivery: Delivery) => void,
  ): Promise<Consumer> {
    const { link, options } = this;
    const subscription = new Subscription({
      link,
      log: options.log,
      queue: rabbitQueue(queue),
      prefetch,
      deliver,
    });
    this.subscriptions.push(subscription);
    await this.call(`consume '${queue.name}'`, async (session) => {
      await subscription.start(session.model);
      this.declared.add(queue.name);
      const inspection = await inspectQueue(session.model, queue.name, this.management(session)).catch(
        ignore,
      );
      if (inspection && inspection.verdict !== 'safe') {
        options.log.warn(
          `The queue '${queue.name}' could drop messages in a crash or outage: ${inspection.reason}`,
        );
      }
    });
    return subscription;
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

  async depth(queue: QueueSpec, delay?: number): Promise<Depth> {
    const target = rabbitQueue(queue, delay);
    const found = await this.call(`measure '${target.name}'`, async ({ model }) => {
      const known = this.declared.has(target.name) ? await findQueue(model, target.name) : undefined;
      return known ?? ensureQueue(model, target);
    });
    this.declared.add(target.name);
    return { ready: found.messageCount, consumers: found.consumerCount };
  }

  async *browse(name: string, options: BrowseOptions): AsyncGenerator<WireMessage, number> {
    const session = await this.link.session();
    return yield* browseQueue(session.model, name, options, this.management(session));
  }

  listenForReplies(listener: ReplyListener): string {
    this.publisher.replyListener = listener;
    return DIRECT_REPLY_TO;
  }

  reply(address: string, message: WireMessage): Promise<void> {
    return this.publisher.publish(address, message.body, toAmqp(message, false));
  }

  async close(): Promise<void> {
    const closing = [...this.subscriptions, this.link.current?.taker].map(async (each) => each?.close());
    await within(systemClock, FLUSH_TIMEOUT, Promise.all(closing));
    await Promise.all([this.link.close(), this.publisher.close()]);
  }

  private management({ vhost }: Session): Management | undefined {
    const url = this.options.managementUrl;
    return url ? { url, vhost } : undefined;
  }

  /** Bounds a call in time, and reports its failure as an outage. */
  private async call<T>(purpose: string, task: (session: Session) => Promise<T>): Promise<T> {
    const deadline = Date.now() + this.link.callTimeout;
    try {
      const session = await this.link.session(deadline);
      const result = task(session);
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

import type { ChannelModel, ConfirmChannel, Message as AmqpMessage, Options } from 'amqplib';
import { formatDuration } from '../../core/duration.ts';
import { ignore, messageOf, tooLarge, Unavailable } from '../../core/errors.ts';
import { Link, type LinkOptions } from '../../core/link.ts';
import { Roster } from '../../core/roster.ts';
import { asBuffer } from '../../core/values.ts';
import { repliesLost, type ReplyListener } from '../broker.ts';
import { Callers } from './callers.ts';
import { rabbitDialer } from './dial.ts';
import { DIRECT_REPLY_TO, fromAmqp } from './mapping.ts';
import { Refusals } from './refusals.ts';
import { withKeptTable } from './tables.ts';

interface Session {
  readonly model: ChannelModel;
  readonly url: URL;
  readonly channel: ConfirmChannel;
  /** Why RabbitMQ has stopped reading from this connection. */
  blockedBy: string | undefined;
}

export interface Address {
  /** Empty for the queue that the key names. */
  readonly exchange: string;
  readonly key: string;
}

type Unroutable = () => Promise<void>;

interface Unconfirmed {
  readonly queue: string;
  readonly deadline: number;
  reject(error: Error): void;
}

/**
 * Pipelined, confirmed publishing. It has a connection of its own, because RabbitMQ stops reading from a
 * publisher when it is short of memory or disk, and acknowledgements must still get through.
 */
export class Publisher {
  readonly link: Link<Session>;
  replyListener: ReplyListener | undefined;
  private readonly callers = new Callers();
  private readonly refusals = new Refusals();
  private readonly unconfirmed = new Roster<Unconfirmed>();
  /** How many messages have come back as unroutable, by queue. */
  private readonly returns = new Map<string, number>();
  /** The messages that an exchange has returned, and that are not confirmed yet. */
  private readonly unrouted = new Set<string>();
  /** Publishing to one of these closes the channel, so it is not tried until the exchange has been seen again. */
  readonly missingExchanges = new Set<string>();
  private readonly sweeper: NodeJS.Timeout;
  /** Learnt from the first refusal, which closes the channel, so that the same message cannot do so again. */
  private largestBody = Infinity;

  constructor(private readonly options: LinkOptions) {
    this.link = new Link(
      rabbitDialer('publisher', (model, url, lost) => this.prepare(model, url, lost)),
      options,
    );
    this.sweeper = setInterval(this.rejectOverdue, Math.min(1000, this.link.callTimeout / 4)).unref();
  }

  get stalled(): boolean {
    return this.link.stalled || this.link.current?.blockedBy !== undefined;
  }

  /** Resolves at the confirm. `unroutable` takes over if the message turns out to have nowhere to go. */
  publish(
    address: Address,
    body: Uint8Array,
    options: Options.Publish,
    unroutable?: Unroutable,
  ): Promise<void> {
    return this.call((session, deadline) =>
      this.write(session, address, body, options, deadline, unroutable),
    );
  }

  /** One whose caller has gone is discarded. */
  reply(key: string, body: Uint8Array, options: Options.Publish): Promise<void> {
    return this.call(async (session, deadline) => {
      const gone = this.callers.isGone(key, session.url);
      if (gone && (await gone)) return;
      await this.write(session, { exchange: '', key }, body, options, deadline).catch((error: unknown) => {
        if (error instanceof Unavailable) this.callers.doubt(key);
        throw error;
      });
    });
  }

  async close(): Promise<void> {
    clearInterval(this.sweeper);
    await this.link.close();
  }

  private call(task: (session: Session, deadline: number) => Promise<void>): Promise<void> {
    const deadline = Date.now() + this.link.callTimeout;
    const attempt = (): Promise<void> => {
      const session = this.link.current;
      return session && !session.blockedBy
        ? task(session, deadline)
        : this.unblockedSession(deadline).then((later) => task(later, deadline));
    };
    return attempt().catch((error: unknown) => this.link.repeat(attempt, error, deadline));
  }

  private write(
    session: Session,
    { exchange, key }: Address,
    body: Uint8Array,
    options: Options.Publish,
    deadline: number,
    unroutable?: Unroutable,
  ): Promise<void> {
    const queue = exchange || key;
    return new Promise((resolve, reject) => {
      if (body.length > this.largestBody) {
        throw tooLarge(
          `A body of ${body.length} bytes is over RabbitMQ's max_message_size of ${this.largestBody}`,
        );
      }
      if (exchange && this.missingExchanges.has(exchange)) {
        resolve(unroutable?.());
        return;
      }
      const entry = { queue, deadline, reject };
      const returnsBefore = this.returns.get(queue);
      const confirmed = (error: unknown): void => {
        // An unroutable message is confirmed too, but its return comes first.
        const returned = exchange
          ? this.unrouted.size > 0 && this.unrouted.delete(returnId(exchange, key, options.messageId))
          : this.returns.get(queue) !== returnsBefore;
        if (!this.unconfirmed.remove(entry, slot)) return;
        if (unroutable && session === this.link.current) this.heed(session, queue, error);
        if (error)
          reject(new Unavailable(`RabbitMQ did not take a message for '${queue}': ${messageOf(error)}`));
        else resolve(returned ? unroutable?.() : undefined);
      };
      try {
        session.channel.publish(exchange, key, asBuffer(body), withKeptTable(options), confirmed);
      } catch (cause) {
        throw cause instanceof RangeError || cause instanceof TypeError
          ? tooLarge(`The headers or ids of a message for '${queue}' do not fit AMQP: ${messageOf(cause)}`)
          : new Unavailable(`Cannot send to '${queue}': ${messageOf(cause)}`, { cause });
      }
      const slot = this.unconfirmed.add(entry);
    });
  }

  private heed(session: Session, queue: string, refusal: unknown): void {
    if (!refusal) this.refusals.taken(queue);
    else if (this.refusals.refused(queue)) this.link.replace(session, `it takes no message for '${queue}'`);
  }

  /** Holding sends back here keeps them out of the socket's buffer, which has no bound. */
  private async unblockedSession(deadline: number): Promise<Session> {
    for (;;) {
      const session = await this.link.session(deadline);
      if (!session.blockedBy) return session;
      if (Date.now() >= deadline) throw new Unavailable(`RabbitMQ takes no messages: ${session.blockedBy}`);
      await this.link.changed.wait(deadline - Date.now());
    }
  }

  private readonly rejectOverdue = (): void => {
    const now = Date.now();
    const session = this.link.current;
    for (const [entry, slot] of this.unconfirmed.entries()) {
      if (entry.deadline > now) continue;
      const problem = `No confirm for '${entry.queue}' within ${formatDuration(this.link.callTimeout)}`;
      this.unconfirmed.remove(entry, slot);
      entry.reject(new Unavailable(`${problem} from ${this.link.label}`));
      // A queue that does not answer hangs the whole channel, and with it the sends to every other queue.
      if (!session?.blockedBy) this.link.replace(session, problem);
    }
  };

  private async prepare(model: ChannelModel, url: URL, lost: (cause: unknown) => void): Promise<Session> {
    const channel = (await model.createConfirmChannel()).on('error', ignore);
    const session: Session = { model, url, channel, blockedBy: undefined };
    this.refusals.forget();
    const receive = (reply: AmqpMessage | null): void => {
      if (reply) this.replyListener?.reply(fromAmqp(reply));
    };
    await channel.consume(DIRECT_REPLY_TO, receive, { noAck: true });

    channel.on('return', ({ fields: { exchange, routingKey }, properties }: AmqpMessage) => {
      if (exchange) this.unrouted.add(returnId(exchange, routingKey, properties.messageId));
      else this.returns.set(routingKey, (this.returns.get(routingKey) ?? 0) + 1);
    });
    channel.on('error', (error) => {
      this.largestBody = Number(
        /larger than .*max size (\d+)/.exec(messageOf(error))?.[1] ?? this.largestBody,
      );
      const missing = /no exchange '(.*)' in vhost/.exec(messageOf(error))?.[1];
      if (missing) this.missingExchanges.add(missing);
      lost(error);
    });
    channel.on('close', () => {
      this.replyListener?.lost(repliesLost(this.link.label));
    });
    model.on('blocked', (reason: string) => {
      session.blockedBy = reason;
      this.options.log.warn(`RabbitMQ takes no messages for now: ${reason}`);
    });
    model.on('unblocked', () => {
      session.blockedBy = undefined;
      this.options.log.info('RabbitMQ takes messages again');
      this.link.changed.ring();
    });
    return session;
  }
}

const returnId = (...parts: unknown[]): string => JSON.stringify(parts);

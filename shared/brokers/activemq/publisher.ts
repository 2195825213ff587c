import { ignore, messageOf, tooLarge, Unavailable } from '../../core/errors.ts';
import { HEADER } from '../../core/headers.ts';
import { EMPTY } from '../../core/message.ts';
import { Link, type LinkOptions } from '../../core/link.ts';
import type { Destination, QueueSpec, SendOptions, WireMessage } from '../broker.ts';
import { BrokerError, Overdue } from './errors.ts';
import { stompDialer, type StompSession } from './dial.ts';
import { Inbox } from './inbox.ts';
import { toStomp } from './mapping.ts';
import { parkedRetry } from './parked-retries.ts';
import { Sender } from './sender.ts';
import { findTraits, type Traits } from './traits.ts';

export const NO_SCHEDULER = 'ActiveMQ has no scheduler. Set schedulerSupport="true" on its <broker> element';

const STALLED_AFTER = 1000;
/** For how long sends go one by one after the broker has last kept one waiting. */
const CAUTION = 60_000;

interface Session extends StompSession {
  readonly sender: Sender;
  readonly traits: Traits;
}

/**
 * Persistent sends. They have a connection of their own, because ActiveMQ stops reading from a sender when it is
 * full, and acknowledgements must still get through.
 */
export class Publisher {
  readonly link: Link<Session>;
  /** Classic's default. A lower limit is learnt from its refusal, so that one message cannot keep ending the connection. */
  private largestFrame = 100 * 2 ** 20;
  private largestUnconfirmed = 0;
  private unconfirmed = 0;
  private cautiousUntil = 0;
  private readonly copies = new Map<string, QueueSpec>();

  constructor(options: LinkOptions) {
    const dialer = stompDialer(options, async (session, deadline) => {
      session.connection.onEnd(this.learnFrom);
      for (const copy of this.copies.values()) await makeCopy(session, copy, deadline);
      const traits = await findTraits(session, await Inbox.open(session, deadline), deadline);
      return { sender: new Sender(session.connection), traits };
    });
    this.link = new Link(dialer, options);
  }

  /** A broker that is full says nothing: it stops answering. */
  get stalled(): boolean {
    return this.link.stalled || (this.link.current?.connection.keptWaiting ?? 0) > STALLED_AFTER;
  }

  /** Makes a topic's copy again before any send on a new connection: Classic can forget an empty queue in a crash. */
  keep(copy: QueueSpec): void {
    this.copies.set(copy.name, copy);
  }

  send(destination: Destination, message: WireMessage, options: SendOptions = EMPTY): Promise<void> {
    const { retryAfter, delay, expiresIn } = options;
    let tries = 0;
    return this.link.call(async ({ connection, dialect, sender, traits }, deadline) => {
      const { hasScheduler } = traits;
      if (delay && !hasScheduler) throw new Unavailable(NO_SCHEDULER);
      const parked = retryAfter && !hasScheduler ? parkedRetry(destination, message, retryAfter) : undefined;
      const scheduled = parked ? undefined : (retryAfter ?? delay) || undefined;
      const frame = toStomp(
        parked?.message ?? message,
        {
          ...dialect.sendTo(parked?.queue ?? destination),
          persistent: true,
          expires: expiresIn && Date.now() + expiresIn,
          AMQ_SCHEDULED_DELAY: scheduled,
          [HEADER.queuedAt]: scheduled && Date.now() + scheduled,
        },
        traits,
      );
      const size = frame.lines.length + frame.body.length;
      if (size > this.largestFrame)
        throw tooLarge(`A message of ${size} bytes is over ActiveMQ's maxFrameSize`);

      if (this.unconfirmed++ === 0 || size > this.largestUnconfirmed) this.largestUnconfirmed = size;
      if (connection.keptWaiting > STALLED_AFTER && this.cautious) this.cautiousUntil = Date.now() + CAUTION;
      // The scheduler's store is no part of a transaction. And one refused send fails its whole group.
      const alone = scheduled !== undefined || tries++ > 0 || this.cautious;
      try {
        await (alone
          ? sender.sendAlone(frame, destination.name, deadline)
          : sender.sendWithOthers(frame, deadline));
      } catch (cause) {
        const problem = `${this.link.label} did not take a message for '${destination.name}'`;
        throw new Unavailable(`${problem}: ${messageOf(cause)}`, { cause });
      } finally {
        this.unconfirmed--;
      }
    });
  }

  private get cautious(): boolean {
    return Date.now() < this.cautiousUntil;
  }

  private readonly learnFrom = (cause: Error): void => {
    if (cause instanceof Overdue) this.cautiousUntil = Date.now() + CAUTION;
    if (cause instanceof BrokerError && /maximum (frame size|data length)/.test(cause.message))
      this.largestFrame = Math.min(this.largestFrame, this.largestUnconfirmed - 1);
  };
}

/** Subscribing makes the queue, and the selector keeps that from taking anything. */
export async function makeCopy(
  { connection, dialect }: StompSession,
  copy: QueueSpec,
  deadline: number,
): Promise<void> {
  const unsubscribe = await connection.subscribe(
    { ...dialect.readFrom(copy, 1), selector: '1 = 0' },
    deadline,
    ignore,
  );
  void unsubscribe();
}

import { messageOf } from '../../core/errors.ts';
import { Link, type LinkOptions } from '../../core/link.ts';
import { type Destination, repliesLost, type ReplyListener, type WireMessage } from '../broker.ts';
import { BrokerError } from './errors.ts';
import { stompDialer, type StompSession } from './dial.ts';
import { Inbox } from './inbox.ts';
import { fromStomp, toStomp } from './mapping.ts';
import { findTraits, type Traits } from './traits.ts';

/** Stands for the temporary queue of whichever connection sends the request. */
export const OWN_INBOX = 'drover:inbox';

/** Requests and replies. They are not persistent, and have a connection that never waits for the broker's disk. */
export class Requests {
  readonly link: Link<StompSession & { readonly inbox: Inbox; readonly traits: Traits }>;
  listener: ReplyListener | undefined;

  constructor(private readonly options: LinkOptions) {
    const dialer = stompDialer(options, async (session, deadline) => {
      const inbox = await Inbox.open(session, deadline);
      inbox.onReply = (frame, correlationId) => this.listener?.reply({ ...fromStomp(frame), correlationId });
      session.connection.onEnd(() => this.listener?.lost(repliesLost(this.link.label)));
      return { inbox, traits: await findTraits(session, inbox, deadline) };
    });
    this.link = new Link(dialer, options);
  }

  /** It is not sent again after an outage, which has failed the request already. */
  async request(queue: Destination, message: WireMessage, expiresIn?: number): Promise<void> {
    const deadline = Date.now() + this.link.callTimeout;
    const { connection, dialect, inbox, traits } = this.link.current ?? (await this.link.session(deadline));
    const { lines, body } = toStomp(
      message,
      {
        ...dialect.sendTo(queue),
        'reply-to': inbox.address,
        'correlation-id': inbox.tag + (message.correlationId ?? ''),
        expires: expiresIn && Date.now() + expiresIn,
      },
      traits,
    );
    await connection.call('SEND', lines, deadline, body);
  }

  /** The address is the caller's to choose, so one that the broker refuses must not hold the request for ever. */
  reply(address: string, message: WireMessage): Promise<void> {
    return this.link.call(async ({ connection, dialect, traits }, deadline) => {
      const { lines, body } = toStomp(message, dialect.replyAt(address), traits);
      await connection.call('SEND', lines, deadline, body).catch((error: unknown) => {
        if (!(error instanceof BrokerError)) throw error;
        const callerHasGone = /DoesNotExist|deleted Destination/.test(error.message);
        if (!callerHasGone) this.options.log.warn(`ActiveMQ refused a reply: ${messageOf(error)}`);
      });
    });
  }
}

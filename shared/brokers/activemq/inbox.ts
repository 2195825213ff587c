import { systemClock, within } from '../../core/clock.ts';
import { Unavailable } from '../../core/errors.ts';
import { freshId } from '../../core/ids.ts';
import type { StompSession } from './dial.ts';
import { type Frame, type FrameHeaders, headerLines } from './frames.ts';

/** A connection's temporary queue. It takes replies to requests, and answers to questions put to the broker. */
export class Inbox {
  /** Goes before the correlation id of whatever is to come here. */
  readonly tag = freshId().slice(0, 12);
  readonly address: string;
  onReply: ((frame: Frame, correlationId: string) => void) | undefined;
  private readonly questions = new Map<string, (answer: Frame) => void>();

  private constructor(private readonly session: StompSession) {
    this.address = session.dialect.inboxAddress;
  }

  static async open(session: StompSession, deadline: number): Promise<Inbox> {
    const inbox = new Inbox(session);
    for (const headers of session.dialect.inbox(inbox.tag))
      await session.connection.subscribe(headers, deadline, inbox.receive);
    return inbox;
  }

  /** Sends a message with each set of headers, and resolves to the first that comes back for them. */
  async ask(messages: FrameHeaders[], deadline: number, body?: Buffer): Promise<Frame> {
    const { connection } = this.session;
    const id = `?${connection.nextId()}`;
    const answer = new Promise<Frame>((resolve) => this.questions.set(id, resolve));
    const common = { 'correlation-id': this.tag + id, 'reply-to': this.address };
    try {
      await Promise.all(
        messages.map((headers) =>
          connection.call('SEND', headerLines({ ...headers, ...common }), deadline, body),
        ),
      );
      if (await within(systemClock, deadline - Date.now(), answer)) return await answer;
      throw new Unavailable('ActiveMQ did not answer in time');
    } finally {
      this.questions.delete(id);
    }
  }

  private readonly receive = (frame: Frame): void => {
    const id = frame.headers['correlation-id']?.slice(this.tag.length) ?? '';
    if (id.startsWith('?')) this.questions.get(id)?.(frame);
    else this.onReply?.(frame, id);
  };
}

import type { Clock } from '../core/clock.ts';
import { formatDuration } from '../core/duration.ts';
import { Timeout, Unavailable } from '../core/errors.ts';
import { HEADER } from '../core/headers.ts';
import { freshId } from '../core/ids.ts';
import { limits, tooManyRequests } from '../core/limits.ts';
import type { Broker, Destination, WireMessage } from './broker.ts';

/** The broker drops a request only well after its deadline, so a responder that is up gets to count it. */
const EXPIRY_GRACE = 60_000;

interface Pending {
  resolve(reply: WireMessage): void;
  reject(error: unknown): void;
  cancelTimer(): void;
}

/** Matches replies to requests, on any broker. */
export class Requester {
  /** Replies that came when nobody waited any more. */
  lateReplies = 0;
  private readonly waiting = new Map<string, Pending>();
  private readonly replyTo: string;
  private readonly prefix = freshId().slice(0, 16);
  private sent = 0;

  constructor(
    private readonly broker: Broker,
    private readonly clock: Clock,
  ) {
    this.replyTo = broker.listenForReplies({
      reply: (message) => {
        const pending = this.remove(message.correlationId ?? '');
        if (pending) pending.resolve(message);
        else this.lateReplies++;
      },
      lost: (error) => {
        for (const correlationId of this.waiting.keys()) this.remove(correlationId)?.reject(error);
      },
    });
  }

  get pending(): number {
    return this.waiting.size;
  }

  /** Every call has its own correlation id, so the reply to an earlier attempt is never taken for this one's. */
  request(queue: Destination, message: WireMessage, timeout: number): Promise<WireMessage> {
    if (this.pending >= limits.pendingRequests) return Promise.reject(tooManyRequests());
    const correlationId = `${this.prefix}-${(this.sent++).toString(36)}`;
    const headers = { ...message.headers, [HEADER.deadline]: this.clock.now() + timeout };
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => this.remove(correlationId)?.reject(error);
      const cancelTimer = this.clock.after(timeout, () => {
        const problem = `No reply from '${queue.name}' within ${formatDuration(timeout)}`;
        fail(
          this.broker.stalled
            ? new Unavailable(`${problem}, while the broker took no messages`)
            : new Timeout(problem),
        );
      });
      this.waiting.set(correlationId, { resolve, reject, cancelTimer });
      const { id, body, contentType, priority } = message;
      const request = { id, body, headers, contentType, priority, replyTo: this.replyTo, correlationId };
      this.broker.send(queue, request, { expiresIn: timeout + EXPIRY_GRACE }).catch(fail);
    });
  }

  private remove(correlationId: string): Pending | undefined {
    const pending = this.waiting.get(correlationId);
    this.waiting.delete(correlationId);
    pending?.cancelTimer();
    return pending;
  }
}

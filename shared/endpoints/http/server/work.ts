import { NO_BATCHES } from '../../../core/batch-stack.ts';
import type { Context } from '../../../core/context.ts';
import type { Output } from '../../../core/endpoint.ts';
import type { Headers } from '../../../core/message.ts';
import type { Caller, Failure, Work } from '../../../core/work.ts';
import { asRefusal, type Outgoing, type Refusal, unavailable } from './outgoing.ts';

/** One request in one protocol's terms: what the route gets, and how its outcome is written. */
export interface Conversation {
  readonly headers: Headers;
  readonly properties: Readonly<Record<string, unknown>>;
  /** Set when the body is bytes whose type is known. */
  readonly contentType?: string | undefined;
  /** It is called for each attempt. */
  body(): unknown;
  /** With no output, the route ended with no result. */
  result(output: Output | undefined, context: Context | undefined): Promise<Outgoing>;
  failure(error: unknown, reason: string, id: string): Outgoing;
}

export type Send = (outgoing: Outgoing, signal?: AbortSignal) => Promise<void>;

/** Nothing delivers a request again, so its caller hears of a success only when all that it caused is durable. */
export class RequestWork implements Work {
  readonly kind = 'message';
  readonly batches = NO_BATCHES;
  readonly lost = false;
  readonly keptIn = 'this log';
  readonly headers: Headers;
  readonly properties: Conversation['properties'];
  readonly contentType: string | undefined;
  readonly caller: Caller;
  attempt = 1;
  /** Set when it is to run again after this wait. */
  wait: number | undefined;
  /** What the caller is to get when the work has been settled. */
  outcome: Outgoing;
  private context: Context | undefined;
  /** Its caller has been given an error. */
  private told = false;

  /** `stream` writes a result at once, since a stream can be read only while its unit of work lives. */
  constructor(
    readonly id: string,
    readonly timeout: number,
    private readonly conversation: Conversation,
    stream: Send,
    blame: (error: unknown, reason: string) => unknown,
  ) {
    ({ headers: this.headers, properties: this.properties, contentType: this.contentType } = conversation);
    this.outcome = this.refusal(unavailable());
    const answer = async (output?: Output): Promise<void> => {
      const outgoing = (this.outcome = await conversation.result(output, this.context));
      if (outgoing.content && !(outgoing.content instanceof Uint8Array))
        await stream(outgoing, this.context?.signal);
    };
    this.caller = {
      answer,
      answerNothing: () => answer(),
      answerError: (_, error, reason) => {
        this.outcome = conversation.failure(blame(error, reason), reason, id);
        this.told = true;
        return Promise.resolve();
      },
    };
  }

  body(context: Context): unknown {
    this.context = context;
    return this.conversation.body();
  }

  complete(): void {
    // Its source sends the outcome.
  }

  postpone(delay: number, attempt: number): Promise<void> {
    // An outage is not waited out while a caller waits.
    if (attempt > this.attempt) [this.wait, this.attempt] = [delay, attempt];
    this.release();
    return Promise.resolve();
  }

  async bury(_: Failure, announce: () => Promise<void>): Promise<void> {
    await announce();
    // A wire tap may fail after the route has given its result.
    if (!this.told) this.outcome = this.refusal(asRefusal(undefined, ''));
  }

  release(): void {
    this.outcome = this.refusal(unavailable());
  }

  private refusal(refusal: Refusal): Outgoing {
    return this.conversation.failure(refusal, refusal.message, this.id);
  }
}

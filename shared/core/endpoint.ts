import type { BatchStack } from './batch-stack.ts';
import type { Context } from './context.ts';
import type { Format } from './format.ts';
import type { Headers, Message } from './message.ts';

/** A URI with types: it accepts `In`, yields `Out` to a route that reads it, and answers with `Reply`. */
export interface Endpoint<In = unknown, Out = unknown, Reply = unknown> {
  readonly uri: string;
  /** Added to the URI's own. Callbacks can only be given here. */
  readonly options: Readonly<Record<string, unknown>>;
  readonly format?: Format | undefined;
  readonly replyFormat?: Format | undefined;
  /** Never present: it only carries the types. */
  readonly types?: { in: In; out: Out; reply: Reply };
}

export function toEndpoint(target: Endpoint | string, options: object = {}): Endpoint {
  const base = typeof target === 'string' ? { uri: target, options: {} } : target;
  return Object.freeze({ ...base, options: { ...base.options, ...options } });
}

export interface ReplyAddress {
  readonly replyTo: string;
  readonly correlationId: string;
  /** When the caller stops waiting, in milliseconds since 1970. */
  readonly deadline: number | undefined;
}

/** A body as it arrived. */
export interface Original {
  readonly body: Uint8Array;
  readonly contentType?: string | undefined;
}

/** A message on its way out of a stage. */
export interface Output {
  /** The id that the receiver sees. */
  readonly id: string;
  readonly message: Message;
  /** Set when the body is bytes whose type is known. */
  readonly contentType?: string | undefined;
  /** Set when the body is still the value that was read from these bytes. */
  readonly original?: Original | undefined;
  readonly batches?: BatchStack | undefined;
  /** Set by `forward`: whom the receiver must answer. */
  readonly replyAddress?: ReplyAddress | undefined;
}

export interface Answer {
  readonly body: unknown;
  readonly headers: Headers;
}

/** What a step opens an endpoint for. */
export type Purpose = 'to' | 'forward' | 'request';

/** An endpoint that is open for sending. */
export interface Target {
  /** Resolves once the message is durable there. After a rejection it may have arrived all the same. */
  send(output: Output, context: Context): Promise<unknown>;
  request(output: Output, context: Context): Promise<Answer>;
}

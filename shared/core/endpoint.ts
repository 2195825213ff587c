import type { BatchStack } from './batch-stack.ts';
import { ConfigError } from './errors.ts';
import type { Format } from './format.ts';
import type { Headers, Message } from './message.ts';
import { isPlainObject } from './values.ts';

/** A URI with types: it accepts `In`, yields `Out` to a route that reads it, and answers with `Reply`. */
export interface Endpoint<In = unknown, Out = unknown, Reply = unknown> {
  readonly uri: string;
  /** Added to the URI's own. Callbacks can only be given here. */
  readonly options: Readonly<Record<string, unknown>>;
  readonly format?: Format | undefined;
  readonly replyFormat?: Format | undefined;
  /** @internal Its URI was made from a message, so nothing in it is filled or evaluated. */
  readonly literal?: boolean;
  /** Never present: it only carries the types. */
  readonly types?: { in: In; out: Out; reply: Reply };
}

export function toEndpoint(target: Endpoint | string, options: object = {}): Endpoint {
  const base = typeof target === 'string' ? { uri: target, options: {} } : target;
  return Object.freeze({ ...base, options: { ...base.options, ...options } });
}

/** What follows a handle's address: the format of its bodies, its options, or both. */
export type HandleArguments<In, Out, Options> =
  [format?: Format<In, Out>, options?: Options] | [options: Options];

/** Tells a handle's format from its options. */
export function formatAndOptions<Options extends object>(
  handle: string,
  [first, second]: HandleArguments<never, unknown, Options>,
): [format: Format | undefined, options: Partial<Options>] {
  if (first === undefined || isFormat(first)) return [first, second ?? {}];
  if (isPlainObject(first) && !('format' in first) && second === undefined) return [undefined, first];
  throw new ConfigError(`${handle} takes a format, such as json(), and then options. Either may be left out`);
}

const isFormat = (given: unknown): given is Format => typeof (given as Format | null)?.open === 'function';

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
  /** Set when the body is bytes whose type is known. */
  readonly contentType?: string | undefined;
  /** These two are from a route in this process. */
  readonly id?: string;
  readonly properties?: Message['properties'];
}

/** What a step opens an endpoint for. */
export type Purpose = 'to' | 'forward' | 'request';

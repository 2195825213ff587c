/** What a header may hold. Every one of these survives a broker unchanged. */
export type HeaderValue =
  | string
  | number
  | boolean
  | null
  | Uint8Array
  | readonly HeaderValue[]
  | { readonly [name: string]: HeaderValue };

/** They travel with a message from stage to stage. Those whose names begin with `drover_` are set by Drover. */
export type Headers = Readonly<Record<string, HeaderValue>>;

/** What flows through a route. A step never changes a message: it makes the next one. */
export interface Message<Body = unknown> {
  /** The same on every redelivery and retry, so it serves as an idempotency key. */
  readonly id: string;
  readonly body: Body;
  /** Travel with the message to later stages. */
  readonly headers: Headers;
  /** Stay in this process. */
  readonly properties: Readonly<Record<string, unknown>>;
}

/** A body that no contract describes. Its shape is checked only where a schema reads it. */
export type Untyped = Readonly<Record<string, unknown>>;

export const EMPTY: Readonly<Record<string, never>> = Object.freeze({});

export function withBody<Body>({ id, headers, properties }: Message, body: Body): Message<Body> {
  return { id, body, headers, properties };
}

export function withHeaders<Body>({ id, body, properties }: Message<Body>, headers: Headers): Message<Body> {
  return { id, body, headers, properties };
}

/** The properties that the engine sets. */
export const PROPERTY = {
  error: 'error',
  failedStep: 'failedStep',
  loopIndex: 'loopIndex',
  splitIndex: 'splitIndex',
  recipient: 'recipient',
  duplicate: 'duplicate',
} as const;

export function withProperties<Body>(message: Message<Body>, added: Message['properties']): Message<Body> {
  return { ...message, properties: { ...message.properties, ...added } };
}

/** The message as a handler of the error sees it. */
export const withFailure = (message: Message, error: unknown, step: string): Message =>
  withProperties(message, { [PROPERTY.error]: error, [PROPERTY.failedStep]: step });

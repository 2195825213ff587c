import { DroverError, Unavailable } from '../core/errors.ts';
import type { Headers } from '../core/message.ts';
import type { Lacks } from './capabilities.ts';

/** A message as a broker holds it. There is no envelope: the body is the payload. */
export interface WireMessage {
  readonly id: string | undefined;
  readonly body: Uint8Array;
  readonly headers: Headers;
  readonly contentType?: string | undefined;
  readonly replyTo?: string | undefined;
  readonly correlationId?: string | undefined;
  /** From 0 to 9, highest first. Only a queue of the type `priority` heeds it. */
  readonly priority?: number | undefined;
  /** What only the broker that delivered it understands. A copy sent back to it keeps that. */
  readonly native?: unknown;
}

/** The brokers that an endpoint can name. */
export const BROKER_NAMES = ['rabbitmq', 'activemq', 'bullmq'] as const;
export type BrokerName = (typeof BROKER_NAMES)[number];

export type QueueType = 'quorum' | 'classic' | 'priority';

export interface QueueSpec {
  readonly name: string;
  /** Counts only when the queue is first made. */
  readonly type: QueueType;
  /** Reading sees only the messages that match this JMS selector. */
  readonly selector?: string | undefined;
  /** Set on a stage's own copy of a topic. A broker may deliver more than the keys ask for. */
  readonly subscription?: { readonly topic: TopicSpec; readonly keys: readonly string[] } | undefined;
}

/** Copies each message to its subscriptions, by the key in the message's `drover_key` header. */
export interface TopicSpec {
  /** An exchange is somebody else's: it must exist, and must route what it is sent. */
  readonly kind: 'topic' | 'exchange';
  readonly name: string;
  /** That of its subscriptions. */
  readonly type: QueueType;
}

export type Destination = QueueSpec | TopicSpec;

export const isTopic = (destination: Destination): destination is TopicSpec => 'kind' in destination;

export const isExchange = (to: Destination): boolean => isTopic(to) && to.kind === 'exchange';

/** Nothing is retried in such a queue. */
export const SUSPECT_SUFFIX = '.suspect';
export const isSuspectQueue = ({ name }: QueueSpec): boolean => name.endsWith(SUSPECT_SUFFIX);

export interface Waits {
  /** The wait before a retry, for a queue. A route has few distinct values, and every broker can hold them. */
  readonly retryAfter?: number | undefined;
  /** Any wait, up to `LONGEST_DELAY`. It needs the capability `delay`. */
  readonly delay?: number | undefined;
}

export const LONGEST_DELAY = 30 * 86_400_000;

export interface SendOptions extends Waits {
  /** The broker may discard the message once it has waited this long. Not together with a wait. */
  readonly expiresIn?: number | undefined;
}

/** A message that returns to its queue unless it is acknowledged. */
export interface Delivery {
  readonly message: WireMessage;
  /** Always true after its consumer has died or lost its connection. A browser or an orderly close may set it too. */
  readonly redelivered: boolean;
  /** When it became ready in its queue, after any delay, by its sender's or the broker's clock. Undefined if unknown. */
  readonly queuedAt: number | undefined;
  /** The broker has taken it back, so acknowledging does nothing. */
  readonly lost: boolean;
  /** It is sent soon, with others. */
  ack(): void;
  /** Resolves once the broker has the acknowledgement, or has taken the message back. */
  ackAndWait(): Promise<void>;
}

export interface Consumer {
  readonly active: boolean;
  /** Resolves after the last delivery. Those already made can still be acknowledged. */
  cancel(): Promise<void>;
}

export interface ReplyListener {
  reply(message: WireMessage): void;
  /** Replies to the requests sent so far will not come. */
  lost(error: Error): void;
}

export interface BrowseOptions {
  readonly limit: number;
  /** Look even if that could harm the queue. */
  readonly force?: boolean | undefined;
}

export interface SiftOptions extends BrowseOptions {
  /** Ends it early, in order. */
  readonly signal: AbortSignal;
  /** The messages' mean size in bytes, if that is known. Fewer large ones are held at once. */
  readonly size?: number | undefined;
}

/** Resolves to true for a message that is to leave its queue. It is called for many at once. One that is `lost` stays. */
export type Sieve = (held: Pick<Delivery, 'message' | 'lost'>) => Promise<boolean>;

/** What a broker can tell of a queue. A figure that it cannot is absent. */
export interface QueueFigures {
  readonly ready: number;
  /** There is no such queue. */
  readonly absent?: boolean;
  /** The count of those that are ready may have stopped short. */
  readonly atLeast?: boolean;
  readonly inFlight?: number | undefined;
  readonly retrying?: number | undefined;
  readonly consumers?: number | undefined;
  /** Messages a second, from a broker that works that out. */
  readonly rates?: Flow | undefined;
  /** Or else how many have come and gone, since any moment. */
  readonly totals?: Flow | undefined;
  /** What is missing or inexact, and why. */
  readonly caveat?: string | undefined;
}

export type Flow = Readonly<Record<'in' | 'out', number>>;

export const ABSENT_QUEUE = {
  absent: true,
  ready: 0,
  inFlight: 0,
  retrying: 0,
  consumers: 0,
  rates: { in: 0, out: 0 },
};

/** One thing that a destination needs on its broker. */
export interface Finding {
  readonly kind: 'queue' | 'exchange';
  readonly name: string;
  /** Undefined if the broker cannot tell. */
  readonly exists: boolean | undefined;
  /** How it differs from what Drover would make. */
  readonly difference?: string | undefined;
}

/** For `ReplyListener.lost`. */
export const repliesLost = (server: string): Unavailable =>
  new Unavailable(`The connection to ${server} ended before the reply came`);

export const noSuchQueue = (name: string): DroverError =>
  new DroverError('DROVER_NO_QUEUE', `There is no queue named '${name}'`);

/** How long a call may take is bounded. One that fails for an outage rejects with `Unavailable`. */
export interface Broker {
  readonly connected: boolean;
  /** Sends are being held up: the broker is away, blocked or full. */
  readonly stalled: boolean;
  readonly lacks: Lacks;
  /** Makes what is absent, also what holds such waits. What exists is used as it is. */
  declare(destination: Destination, waits?: Waits): Promise<void>;
  /** Resolves once the broker has made the message durable. After a rejection it may be there all the same. */
  send(destination: Destination, message: WireMessage, options?: SendOptions): Promise<void>;
  /** Resolves once subscribed, and subscribes again after any outage. About `prefetch` are unacknowledged. */
  consume(queue: QueueSpec, prefetch: number, deliver: (delivery: Delivery) => void): Promise<Consumer>;
  /** The next message if there is one. None is held behind it until it is acknowledged; with `only`, nor after. */
  take(queue: QueueSpec, options?: { only: boolean }): Promise<Delivery | undefined>;
  /** How many messages wait. A broker that lacks `counts` includes those being worked on, and may stop counting. */
  depth(queue: QueueSpec): Promise<number>;
  /**
   * Whether any message waits for a consumer, a retry that is due included. A broker that lacks `counts` takes a
   * message to be waiting once it is older than `grace`.
   */
  hasWaiting(queue: QueueSpec, grace: number): Promise<boolean>;
  /** Undefined if the broker cannot tell. */
  consumers(queue: QueueSpec): Promise<number | undefined>;
  /** Shows messages in order and leaves them. Returns how many were waiting when it began, if the broker can tell. */
  browse(queue: QueueSpec, options: BrowseOptions): AsyncGenerator<WireMessage, number | undefined>;
  /**
   * Goes through the first messages of a queue. Each leaves only after the sieve has said so, and the others stay, also
   * if the process is killed.
   */
  sift(queue: QueueSpec, options: SiftOptions, sieve: Sieve): Promise<void>;
  /** Makes nothing, where the broker can tell an absent queue. `retryDelays` are the waits that its retries may have. */
  measure(queue: QueueSpec, retryDelays: readonly number[]): Promise<QueueFigures>;
  /** What `declare` would make, and whether it is there. It makes nothing. */
  survey(destination: Destination, retryDelays: readonly number[]): Promise<Finding[]>;
  /** Deletes a queue with its messages, or a topic. A broker that cannot delete a queue empties it. */
  remove(destination: Destination): Promise<void>;
  /** Returns the address to give as `replyTo`. A broker has one listener. */
  listenForReplies(listener: ReplyListener): string;
  /** A reply to a caller that has gone is discarded. */
  reply(address: string, message: WireMessage): Promise<void>;
  /** Sends the outstanding acknowledgements; other deliveries return to their queues. */
  close(): Promise<void>;
}

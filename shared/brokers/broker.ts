import type { Headers } from '../core/message.ts';

/** A message as a broker holds it. There is no envelope: the body is the payload. */
export interface WireMessage {
  readonly id: string | undefined;
  readonly body: Uint8Array;
  readonly headers: Headers;
  readonly contentType?: string | undefined;
  readonly replyTo?: string | undefined;
  readonly correlationId?: string | undefined;
  /** What only the broker that delivered it understands. A copy sent back to it keeps that. */
  readonly native?: unknown;
}

export interface QueueSpec {
  readonly name: string;
  /** Counts only when the queue is first made. */
  readonly type: 'quorum' | 'classic';
}

export interface SendOptions {
  /** The broker holds the message back for this long. Use few distinct values. */
  readonly delay?: number;
  /** The broker may discard the message once it has waited this long. */
  readonly expiresIn?: number;
}

/** A message that returns to its queue unless it is acknowledged. */
export interface Delivery {
  readonly message: WireMessage;
  /** Some consumer or browser has held it before. */
  readonly redelivered: boolean;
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

export interface Depth {
  readonly ready: number;
  readonly consumers: number;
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

/** How long a call may take is bounded. One that fails for an outage rejects with `Unavailable`. */
export interface Broker {
  readonly connected: boolean;
  /** Sends are being held up: the broker is away, blocked or full. */
  readonly stalled: boolean;
  /** Makes the queue if it is absent. One that exists is used as it is. With a delay, also what holds that delay. */
  declare(queue: QueueSpec, delay?: number): Promise<void>;
  /** Resolves once the broker has made the message durable. After a rejection it may be there all the same. */
  send(queue: QueueSpec, message: WireMessage, options?: SendOptions): Promise<void>;
  /** Resolves once subscribed, and subscribes again after any outage. At most `prefetch` are unacknowledged. */
  consume(queue: QueueSpec, prefetch: number, deliver: (delivery: Delivery) => void): Promise<Consumer>;
  /** The next message if there is one, with none held behind it. */
  take(queue: QueueSpec): Promise<Delivery | undefined>;
  /** With a delay, `ready` counts the messages that were sent with it and are still held back. */
  depth(queue: QueueSpec, delay?: number): Promise<Depth>;
  /** Shows messages in order and leaves them. Returns how many were waiting when it began. */
  browse(name: string, options: BrowseOptions): AsyncGenerator<WireMessage, number>;
  /** Returns the address to give as `replyTo`. A broker has one listener. */
  listenForReplies(listener: ReplyListener): string;
  /** A reply to a caller that has gone is discarded. */
  reply(address: string, message: WireMessage): Promise<void>;
  /** Sends the outstanding acknowledgements; other deliveries return to their queues. */
  close(): Promise<void>;
}

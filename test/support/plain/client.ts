// Clients that know nothing of Drover, and share no code with it.

export interface PlainMessage {
  readonly id?: string | undefined;
  readonly headers?: Record<string, any>;
  /** JSON. */
  readonly text: string;
}

/** One connection. It does not reconnect. */
export interface PlainClient {
  /** Resolves when it has ended, for any reason. */
  readonly ended: Promise<unknown>;
  /** Resolves when the broker has made them durable. */
  send(queue: string, messages: readonly PlainMessage[]): Promise<unknown>;
  /** Each is acknowledged after `receive` has returned. */
  consume(queue: string, receive: (message: PlainMessage) => void): Promise<unknown>;
  /** How many messages the queue shows. Not every broker shows those that are taken or delayed. */
  depth(queue: string): Promise<number>;
  close(): Promise<unknown>;
}

import type { Broker, Delivery, QueueSpec, WireMessage } from '../../brokers/broker.ts';
import { keyOf, matchesKey } from '../../brokers/keys.ts';
import { type BatchStack, NO_BATCHES, parseBatchStack } from '../../core/batch-stack.ts';
import type { Callback, Context } from '../../core/context.ts';
import { invalid } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { HEADER } from '../../core/headers.ts';
import { freshId } from '../../core/ids.ts';
import { groupTooLarge, limits } from '../../core/limits.ts';
import { andThen } from '../../core/maybe-async.ts';
import { EMPTY, type Headers } from '../../core/message.ts';
import { asKey, kindOf } from '../../core/values.ts';
import type { Caller, Failure, Work } from '../../core/work.ts';
import { decodeBody } from '../../formats/by-value.ts';
import { sendToDead } from './dead-copy.ts';
import { QueueCaller } from './replies.ts';
import { countIn, retryCopy, unknownFormatOf, visibleHeaders, withinLimits } from './wire.ts';

/** How one queue is read. */
export interface QueueReading {
  readonly kind: 'message' | 'part';
  readonly broker: Broker;
  readonly queue: QueueSpec;
  readonly dead: QueueSpec;
  readonly concurrency: number;
  readonly timeout: number;
  readonly codec?: Codec | undefined;
  readonly replyCodec?: Codec | undefined;
  readonly id?: Callback<unknown, unknown> | undefined;
}

/** A message that came with no id gets one, and every copy of it keeps that. */
export const withId = (message: WireMessage): WireMessage & { id: string } =>
  message.id === undefined ? { ...message, id: freshId() } : (message as WireMessage & { id: string });

export class QueueWork implements Work {
  id: string;
  batches: BatchStack = NO_BATCHES;
  readonly headers: Headers;
  readonly attempt: number;
  readonly caller: Caller | undefined;
  readonly expiresAt: number | undefined;
  private readonly message: WireMessage;

  constructor(
    private readonly reading: QueueReading,
    private readonly delivery: Delivery,
    readonly crashes?: number,
    /** Why it cannot be run. */
    private fault?: Error,
  ) {
    const message = (this.message = withId(delivery.message));
    this.id = message.id;
    this.headers = visibleHeaders(message);
    this.attempt = countIn(message, HEADER.attempt) ?? 1;
    this.fault = unknownFormatOf(message) ?? fault;
    // Its other headers may not mean what they do here.
    if (this.fault !== fault) return;
    if (message.replyTo) {
      this.caller = new QueueCaller(reading.broker, reading.replyCodec, {
        replyTo: message.replyTo,
        correlationId: message.correlationId ?? message.id,
        deadline: countIn(message, HEADER.deadline),
      });
    }
    this.expiresAt = this.caller?.address?.deadline ?? countIn(message, HEADER.expires);
    try {
      const batches = parseBatchStack(message.headers[HEADER.batch]);
      if (batches.some(({ index }) => index >= limits.groupSize)) throw groupTooLarge();
      this.batches = batches;
    } catch (error) {
      this.fault = error as Error;
    }
  }

  get kind(): Work['kind'] {
    return this.reading.kind;
  }

  get timeout(): number {
    return this.reading.timeout;
  }

  get queuedAt(): number | undefined {
    return this.delivery.queuedAt;
  }

  get keptIn(): string {
    return this.reading.dead.name;
  }

  get contentType(): string | undefined {
    return this.reading.codec ? undefined : this.message.contentType;
  }

  /** Some brokers deliver all of a topic, and all go on delivering by a pattern that the route has dropped. */
  get unwanted(): boolean {
    const { subscription } = this.reading.queue;
    // One with no key was sent straight to this copy.
    if (this.fault || subscription?.topic.kind !== 'topic' || !(HEADER.key in this.message.headers))
      return false;
    return !subscription.keys.some((pattern) => matchesKey(pattern, keyOf(this.message)));
  }

  get original(): WireMessage {
    return this.message;
  }

  get lost(): boolean {
    return this.delivery.lost;
  }

  body(context: Context): unknown {
    if (this.fault) throw this.fault;
    const { codec, id: idOf } = this.reading;
    const decoded = decodeBody(withinLimits(this.message).body, codec, this.message.contentType);
    if (!idOf) return decoded;
    return andThen(decoded, (body) =>
      andThen(idOf({ id: this.id, body, headers: this.headers, properties: EMPTY }, context), (id) => {
        if (id === undefined || id === null) return body;
        const text = asKey(id);
        if (text === undefined) throw invalid(`A message's id must be text or a number, not ${kindOf(id)}`);
        this.id = text;
        return body;
      }),
    );
  }

  complete(): void {
    this.delivery.ack();
  }

  async postpone(delay: number, attempt: number): Promise<void> {
    const { broker, queue } = this.reading;
    await broker.send(queue, retryCopy(this.message, attempt), { retryAfter: delay || undefined });
    this.delivery.ack();
  }

  async bury(failure: Failure, announce: () => Promise<void>): Promise<void> {
    await sendToDead(this.reading, this.message, failure);
    await announce();
    this.delivery.ack();
  }

  release(): void {
    // Unacknowledged, it returns to its queue when the connection closes.
  }
}

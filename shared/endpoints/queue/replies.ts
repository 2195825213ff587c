import type { Broker, WireMessage } from '../../brokers/broker.ts';
import type { Answer, Output, ReplyAddress } from '../../core/endpoint.ts';
import { DroverError, isRejection, messageOf, Reject } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { HEADER } from '../../core/headers.ts';
import { andThen, type MaybePromise } from '../../core/maybe-async.ts';
import type { Caller } from '../../core/work.ts';
import { decodeBody } from '../../formats/by-value.ts';
import { jsonCodec } from '../../formats/json.ts';
import { toWire, unknownFormatOf, visibleHeaders, withinLimits } from './wire.ts';

/** The values of `drover_reply`, which a reply with a result does not have. */
type NoResult = 'nothing' | 'rejected' | 'failed';

export class QueueCaller implements Caller {
  constructor(
    private readonly broker: Broker,
    private readonly codec: Codec | undefined,
    readonly address: ReplyAddress,
  ) {}

  async answer(output: Output): Promise<void> {
    await andThen(toWire(output, this.codec), (message) => this.send(withinLimits(message)));
  }

  answerNothing(id: string): Promise<void> {
    return this.send({
      id,
      body: new Uint8Array(),
      headers: { [HEADER.reply]: 'nothing' satisfies NoResult },
    });
  }

  answerError(id: string, error: unknown, text: string): Promise<void> {
    const kind: NoResult = isRejection(error) ? 'rejected' : 'failed';
    return this.send({
      id,
      // The body is for callers in other languages.
      body: Buffer.from(JSON.stringify({ error: text })),
      contentType: jsonCodec.contentType,
      headers: { [HEADER.reply]: kind, [HEADER.error]: text },
    });
  }

  private send({ id, body, headers, contentType }: WireMessage): Promise<void> {
    const { replyTo, correlationId } = this.address;
    return this.broker.reply(replyTo, { id, body, headers, contentType, correlationId });
  }
}

/** Throws the responder's error, as a `Reject` if it was one there. */
export function readReply(reply: WireMessage, queue: string, codec: Codec | undefined): MaybePromise<Answer> {
  const unknown = unknownFormatOf(reply);
  if (unknown) throw unknown;
  const kind = withinLimits(reply).headers[HEADER.reply] as NoResult | undefined;
  const headers = visibleHeaders(reply);
  if (kind === undefined) {
    const hasBody = reply.body.length > 0 || reply.contentType !== undefined || codec !== undefined;
    return andThen(hasBody ? decodeBody(reply.body, codec, reply.contentType) : undefined, (body) => ({
      body,
      headers,
    }));
  }
  if (kind === 'nothing') {
    if (!codec) return { body: undefined, headers };
    throw new Reject(`'${queue}' took the request, but its route ended with no result`, {
      code: 'DROVER_NO_RESULT',
    });
  }
  const text = messageOf(reply.headers[HEADER.error] ?? 'no reason was given');
  throw kind === 'rejected'
    ? new Reject(text)
    : new DroverError('DROVER_REQUEST_FAILED', `'${queue}' failed: ${text}`);
}

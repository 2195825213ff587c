import { isUtf8 } from 'node:buffer';
import type { BrowseOptions, QueueSpec, WireMessage } from '../brokers/broker.ts';
import { Reject } from '../core/errors.ts';
import { type Codec, type Format, openCodec } from '../core/format.ts';
import { freshId } from '../core/ids.ts';
import type { Headers } from '../core/message.ts';
import { queueName } from '../endpoints/queue/names.ts';
import { readReply } from '../endpoints/queue/replies.ts';
import type { Connections } from '../fleet/connections.ts';
import type { FleetGraph } from '../fleet/graph.ts';
import { decodeBody } from '../formats/by-value.ts';
import { decodeText, encodingOf, whole } from '../formats/content.ts';
import { jsonCodec, parseJson } from '../formats/json.ts';
import { bytesCodec, textCodec } from '../formats/plain.ts';

/** A message as an operator gives it. */
export interface Submission {
  readonly id?: string | undefined;
  readonly headers: Headers;
  readonly body: Uint8Array;
}

/** A message as an operator sees it. */
export interface Shown {
  readonly id: string | undefined;
  readonly headers: Headers;
  readonly body: unknown;
}

/** The queues that hold a queue's messages for a while, under the same contract. */
const SIDE_QUEUE = /\.(dead|suspect|retry\.\w+)$/;

/** One queue, for an operator. The fleet's contract for it is used if there is one. */
export class QueueAccess {
  private constructor(
    private readonly connections: Connections,
    private readonly queue: QueueSpec,
    /** The fleet has queues, and this is not one of them. */
    readonly strange: boolean,
    private readonly codec: Codec | undefined,
    private readonly replyCodec: Codec | undefined,
  ) {}

  static async open(name: string, graph: FleetGraph, connections: Connections): Promise<QueueAccess> {
    const fullName = queueName(graph.fleet.prefix, name.replace(/^queue:(\/\/)?/, ''));
    const own = graph.endpointOf(fullName);
    const endpoint = own ?? graph.endpointOf(fullName.replace(SIDE_QUEUE, ''));
    const open = async (format?: Format) => format && openCodec(format, graph.settings);
    const queue = (own && graph.queueOf(own)) ?? { name: fullName, type: 'quorum' };
    return new QueueAccess(
      connections,
      queue,
      graph.fleet.routes.length > 0 && !endpoint,
      await open(endpoint?.format),
      await open(endpoint?.replyFormat),
    );
  }

  /** Resolves once the broker has confirmed. */
  async send(message: WireMessage): Promise<void> {
    await (await this.connections.broker()).send(this.queue, message);
  }

  /** Throws the responder's error. The body is undefined if its route ended with no result. */
  async request(submission: Submission, timeout: number): Promise<Shown> {
    const message = await this.encode(submission);
    const reply = await (await this.connections.requester()).request(this.queue, message, timeout);
    const { headers, body } = await readReply(
      { ...reply, contentType: undefined },
      this.queue.name,
      undefined,
    );
    return { id: reply.id, headers, body: body && (await readable(reply, this.replyCodec)) };
  }

  /** Shows each message, in order, and leaves them all. Returns how many were waiting, unless `show` said to stop. */
  async browse(
    options: BrowseOptions,
    show: (message: Shown) => Promise<boolean>,
  ): Promise<number | undefined> {
    const messages = (await this.connections.broker()).browse(this.queue.name, options);
    try {
      for (;;) {
        const { done, value } = await messages.next();
        if (done) return value;
        const body = await readable(value, this.codec);
        if (!(await show({ id: value.id, headers: value.headers, body }))) return undefined;
      }
    } finally {
      await messages.return(0);
    }
  }

  /** JSON is translated for a binary contract. All else goes byte for byte, fitting or not. */
  async encode({ id = freshId(), headers, body }: Submission): Promise<WireMessage> {
    const json = attempt(() => ({ value: parseJson(decodeText(body)) }));
    if (json && isBinary(this.codec)) {
      return {
        id,
        headers,
        contentType: this.codec.contentType,
        body: await whole(await this.codec.encode(json.value)),
      };
    }
    const { contentType } = this.codec ?? (json ? jsonCodec : isUtf8(body) ? textCodec : bytesCodec);
    // JSON on the wire is UTF-8 with no byte-order mark, however an editor saved it.
    const marked =
      json && contentType === jsonCodec.contentType && (body[0] === 0xef || encodingOf(body) !== 'utf-8');
    return { id, headers, contentType, body: marked ? Buffer.from(decodeText(body)) : body };
  }
}

const isBinary = (codec: Codec | undefined): codec is Codec =>
  codec?.contentType === 'application/x-protobuf';

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof Reject) return undefined;
    throw error;
  }
}

/** The body as it was sent, not as a schema would change it. One that is broken is shown as text or bytes. */
async function readable({ body, contentType }: WireMessage, codec: Codec | undefined): Promise<unknown> {
  try {
    const decoded = await decodeBody(
      body,
      isBinary(codec) ? codec : undefined,
      contentType ?? codec?.contentType,
    );
    if (!(decoded instanceof Uint8Array)) return decoded;
  } catch (error) {
    if (!(error instanceof Reject)) throw error;
  }
  const text = isUtf8(body) ? decodeText(body) : undefined;
  return text === undefined || /[^\P{Cc}\t\r\n]/u.test(text) ? body : text;
}

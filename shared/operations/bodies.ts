import { isUtf8 } from 'node:buffer';
import type { WireMessage } from '../brokers/broker.ts';
import { Reject } from '../core/errors.ts';
import type { Codec } from '../core/format.ts';
import { freshId } from '../core/ids.ts';
import type { Headers } from '../core/message.ts';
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

/** JSON is translated for a binary contract. All else goes byte for byte, fitting or not. */
export async function encode(
  { id = freshId(), headers, body }: Submission,
  codec: Codec | undefined,
): Promise<WireMessage> {
  const json = attempt(() => ({ value: parseJson(decodeText(body)) }));
  if (json && isBinary(codec)) {
    return {
      id,
      headers,
      contentType: codec.contentType,
      body: await whole(await codec.encode(json.value)),
    };
  }
  const { contentType } = codec ?? (json ? jsonCodec : isUtf8(body) ? textCodec : bytesCodec);
  // JSON on the wire is UTF-8 with no byte-order mark, however an editor saved it.
  const marked =
    json && contentType === jsonCodec.contentType && (body[0] === 0xef || encodingOf(body) !== 'utf-8');
  return { id, headers, contentType, body: marked ? Buffer.from(decodeText(body)) : body };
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
export async function readable(
  { body, contentType }: WireMessage,
  codec: Codec | undefined,
): Promise<unknown> {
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

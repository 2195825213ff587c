import { isUtf8 } from 'node:buffer';
import type { WireMessage } from '../brokers/broker.ts';
import { Reject } from '../core/errors.ts';
import type { Codec } from '../core/format.ts';
import { freshId } from '../core/ids.ts';
import type { Headers } from '../core/message.ts';
import { asBuffer } from '../core/values.ts';
import { decodeBody } from '../formats/by-value.ts';
import { decodeText, whole } from '../formats/content.ts';
import { jsonCodec, parseExactly, parseJson } from '../formats/json.ts';
import { packedCodec } from '../formats/packed.ts';
import { bytesCodec, textCodec } from '../formats/plain.ts';
import { decodeSaved } from '../formats/saved-text.ts';

/** A message as an operator gives it. */
export interface Submission {
  readonly id?: string | undefined;
  readonly headers: Headers;
  readonly body: Uint8Array;
  readonly charset?: string | undefined;
}

export const CHARSET_ADVICE = 'Save it as UTF-8, or name its charset with --charset';

/** JSON on the wire is UTF-8 with no byte-order mark, however an editor saved it. Undefined for what is not JSON. */
function asJson(body: Uint8Array, charset: string | undefined): { text: string; value: unknown } | undefined {
  const parsed = (text: string) => attempt(() => ({ text, value: parseJson(text) }));
  try {
    return parsed(decodeSaved(body, CHARSET_ADVICE, charset));
  } catch (error) {
    // Only what has the shape of JSON is refused for its charset. The rest may be binary.
    if (charset ?? parsed(asBuffer(body).toString('latin1'))) throw error;
    return undefined;
  }
}

/** JSON is translated for a binary contract. All else goes byte for byte, fitting or not, unless it has a charset. */
export async function encode(
  { id = freshId(), headers, body: given, charset }: Submission,
  codec: Codec | undefined,
): Promise<WireMessage> {
  const json = asJson(given, charset);
  if (json && isBinary(codec))
    return {
      id,
      headers,
      contentType: codec.contentType,
      body: await whole(await codec.encode(codec.fromOperator?.(json.value) ?? json.value)),
    };
  const body = charset ? Buffer.from(decodeSaved(given, CHARSET_ADVICE, charset)) : given;
  const { contentType } = codec ?? (json ? jsonCodec : isUtf8(body) ? textCodec : bytesCodec);
  return {
    id,
    headers,
    contentType,
    body: json && contentType === jsonCodec.contentType ? Buffer.from(json.text) : body,
  };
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

/**
 * The body as it was sent, not as a schema would change it. A whole number that a double cannot hold is the text of its
 * digits. One that is broken or too deep is shown as text or bytes.
 */
export async function readable(
  { body, contentType: stated }: WireMessage,
  codec: Codec | undefined,
): Promise<unknown> {
  const contentType = stated ?? codec?.contentType ?? '';
  const binary = isBinary(codec) && contentType !== packedCodec.contentType ? codec : undefined;
  try {
    if (!binary && contentType === jsonCodec.contentType) return parseExactly(decodeText(body), 'text');
    const decoded = await decodeBody(body, binary, contentType);
    if (!(decoded instanceof Uint8Array)) return decoded;
  } catch (error) {
    if (!(error instanceof Reject)) throw error;
  }
  const text = isUtf8(body) ? decodeText(body) : undefined;
  return text === undefined || /[^\P{Cc}\t\r\n]/u.test(text) ? body : text;
}

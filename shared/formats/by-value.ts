import { invalid } from '../core/errors.ts';
import type { Codec, CodecScope, Content } from '../core/format.ts';
import { bodyTooLarge, limits } from '../core/limits.ts';
import { andThen, type MaybePromise } from '../core/maybe-async.ts';
import { asBuffer, isAsyncIterable } from '../core/values.ts';
import { charsetIn, decodeStated } from './charsets.ts';
import { jsonCodec } from './json.ts';
import { packedCodec } from './packed.ts';
import { bytesCodec, textCodec } from './plain.ts';

export interface Encoded {
  readonly content: Content;
  readonly contentType: string;
}

/** Encodes with the codec if there is one, and otherwise by the value: text, bytes, or else JSON. */
export function encodeBody(
  body: unknown,
  codec?: Codec,
  knownType?: string,
  scope?: CodecScope,
): MaybePromise<Encoded> {
  if (body === undefined) throw invalid('There is no body to send. Does a map return nothing?');
  const chosen = codec ?? codecFor(body);
  const contentType = (codec ? undefined : knownType) ?? chosen.contentType;
  return andThen(chosen.encode(body, scope), (content) => ({ content, contentType }));
}

function codecFor(body: unknown): Codec {
  if (typeof body === 'string') return textCodec as Codec;
  return body instanceof Uint8Array || isAsyncIterable(body) ? (bytesCodec as Codec) : jsonCodec;
}

/** Decodes with the codec if there is one, and otherwise by the content type: JSON, text, or else bytes. */
export function decodeBody(bytes: Uint8Array, codec?: Codec, contentType = ''): unknown {
  if (bytes.length > limits.bodySize) throw bodyTooLarge();
  if (codec) return codec.decode(bytes);
  if (contentType === jsonCodec.contentType) return jsonCodec.decode(bytes);
  if (contentType === packedCodec.contentType) return packedCodec.decode(bytes);
  if (/^[\w.-]+\/([\w.-]+\+)?json\s*(;|$)/i.test(contentType)) return jsonCodec.decode(bytes);
  return /^text\//i.test(contentType) ? decodeStated(bytes, charsetIn(contentType)) : asBuffer(bytes);
}

import { invalid } from '../core/errors.ts';
import type { Codec, Content, Format } from '../core/format.ts';
import { andThen } from '../core/maybe-async.ts';
import { kindOf } from '../core/values.ts';
import { decodeText, toContent, whole } from './content.ts';

export const textCodec: Codec<string, string> = {
  contentType: 'text/plain; charset=utf-8',
  encode(value) {
    if (typeof value !== 'string') throw invalid(`Expected text, but the body is ${kindOf(value)}`);
    return Buffer.from(value);
  },
  decode: (content) => andThen(whole(content), decodeText),
};

export const bytesCodec: Codec<Content, Uint8Array> = {
  contentType: 'application/octet-stream',
  encode: toContent,
  decode: whole,
};

/** UTF-8 text. Bytes that are not valid text are rejected, never replaced. */
export function text(): Format<string, string> {
  return { name: 'text', open: () => textCodec };
}

/** The bytes as they are. */
export function bytes(): Format<Content, Uint8Array> {
  return { name: 'bytes', open: () => bytesCodec };
}

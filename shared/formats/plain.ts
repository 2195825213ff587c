import { z } from 'zod';
import { invalid } from '../core/errors.ts';
import type { Codec, Content, Format } from '../core/format.ts';
import { andThen } from '../core/maybe-async.ts';
import { parseOptions } from '../core/options.ts';
import { kindOf } from '../core/values.ts';
import { charsetOption, encodeText } from './charsets.ts';
import { decodeText, toContent, whole } from './content.ts';
import { textIn } from './saved-text.ts';

function requireText(value: unknown): string {
  if (typeof value === 'string') return value;
  throw invalid(`Expected text, but the body is ${kindOf(value)}`);
}

export const textCodec: Codec<string, string> = {
  contentType: 'text/plain; charset=utf-8',
  encode: (value) => Buffer.from(requireText(value)),
  decode: (content) => andThen(whole(content), decodeText),
};

export const bytesCodec: Codec<Content, Uint8Array> = {
  contentType: 'application/octet-stream',
  encode: toContent,
  decode: whole,
};

const textOptions = z.object({
  /** Such as `latin1` or `utf-16le`. */
  charset: charsetOption(),
});

/** Text, in UTF-8 by default. What the charset cannot hold is rejected, never replaced. */
export function text(options: z.input<typeof textOptions> = {}): Format<string, string> {
  return {
    name: 'text',
    options,
    open(settings) {
      const { charset } = parseOptions(textOptions, options, 'text', settings);
      return {
        contentType: `text/plain; charset=${charset ?? 'utf-8'}`,
        encode: (value) => encodeText(requireText(value), charset),
        decode: (content) => textIn(content, charset),
      };
    },
  };
}

/** The bytes as they are. */
export function bytes(): Format<Content, Uint8Array> {
  return { name: 'bytes', open: () => bytesCodec };
}

import { pipeline, type Transform } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import type { z } from 'zod';
import { codeOf, ignore, invalid, messageOf } from '../core/errors.ts';
import type { Content, Format } from '../core/format.ts';
import { parseOptions } from '../core/options.ts';
import { repeatable } from '../core/streams.ts';
import { chunksOf, toContent } from './content.ts';
import { checkExpansion, type ExpansionLimits, expansionOptions } from './expansion.ts';

/** A failure on either side ends the result with that error. */
const through = (chunks: AsyncIterable<Uint8Array>, transform: Transform): AsyncIterable<Uint8Array> =>
  pipeline(chunks, transform, ignore);

/** `name` says what the bytes should be. */
export async function* unpacked(
  content: Content,
  name: string,
  unpacker: () => Transform,
  limits: ExpansionLimits = expansionOptions.parse({}),
): AsyncGenerator<Uint8Array> {
  let [packed, size] = [0, 0];
  async function* counted(): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunksOf(content)) {
      packed += chunk.length;
      yield chunk;
    }
  }
  try {
    for await (const chunk of through(counted(), unpacker())) {
      checkExpansion(packed, (size += chunk.length), limits);
      yield chunk;
    }
  } catch (cause) {
    const isBroken = /^(Z_|ERR__)/.test(codeOf(cause) ?? '');
    throw isBroken ? invalid(`The body is not valid ${name}: ${messageOf(cause)}`, cause) : cause;
  }
}

/** Gzip, streamed both ways. */
export function gzip(
  options: z.input<typeof expansionOptions> = {},
): Format<Content | string, AsyncIterable<Uint8Array>> {
  return {
    name: 'gzip',
    options,
    open(settings) {
      const limits = parseOptions(expansionOptions, options, 'gzip', settings);
      return {
        contentType: 'application/gzip',
        encode(body) {
          const content = toContent(body);
          return repeatable(() => through(chunksOf(content), createGzip()));
        },
        decode: (content) => repeatable(() => unpacked(content, 'gzip', createGunzip, limits)),
      };
    },
  };
}

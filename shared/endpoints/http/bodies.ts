import { createBrotliDecompress, createGunzip, createInflate } from 'node:zlib';
import { invalid, tooLarge } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { formatSize } from '../../core/options.ts';
import { decodeBody } from '../../formats/by-value.ts';
import { charsetIn, decodeStated, namesUtf8 } from '../../formats/charsets.ts';
import { unpacked } from '../../formats/gzip.ts';
import { headerText, type HttpHeaders } from './messages.ts';

const UNPACKERS = new Map([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
]);

export const FORM_TYPE = 'application/x-www-form-urlencoded';

export const contentTypeIn = (headers: HttpHeaders): string | undefined =>
  headerText(headers['content-type']) || undefined;

/** Undoes its Content-Encoding. A body with no bytes has none to undo. */
export async function* uncompressed(
  body: AsyncIterable<Uint8Array>,
  headers: HttpHeaders,
): AsyncGenerator<Uint8Array> {
  const encoding = headerText(headers['content-encoding']).toLowerCase();
  if (encoding === '' || encoding === 'identity') {
    yield* body;
    return;
  }
  const unpacker = UNPACKERS.get(encoding);
  if (!unpacker) throw invalid(`The Content-Encoding ${JSON.stringify(encoding)} is not known`);
  const chunks = body[Symbol.asyncIterator]();
  const first = await chunks.next();
  if (first.done) return;
  async function* again(head: Uint8Array): AsyncGenerator<Uint8Array> {
    yield head;
    yield* { [Symbol.asyncIterator]: () => chunks };
  }
  yield* unpacked(again(first.value), encoding, unpacker);
}

export const overLimit = (what: string, limit: number) =>
  tooLarge(`${what} is over ${formatSize(limit)}, the limit of maxSize`);

export async function* limited(
  body: AsyncIterable<Uint8Array>,
  limit: number,
  what: string,
): AsyncGenerator<Uint8Array> {
  let size = 0;
  for await (const chunk of body) {
    if ((size += chunk.length) > limit) throw overLimit(what, limit);
    yield chunk;
  }
}

/** A name that is repeated gives a list. */
export function fieldsOf(pairs: Iterable<readonly [string, unknown]>): Record<string, unknown> {
  const fields = new Map<string, unknown[]>();
  for (const [name, value] of pairs) if (!fields.get(name)?.push(value)) fields.set(name, [value]);
  return Object.fromEntries(
    [...fields].map(([name, values]) => [name, values.length > 1 ? values : values[0]]),
  );
}

/** As a queue's body is read, but an empty one is undefined, and a form is an object. */
export function decodeHttpBody(bytes: Uint8Array, contentType = '', codec?: Codec): unknown {
  const charset = charsetIn(contentType);
  const isJson = /^[\w.-]+\/([\w.-]+\+)?json\b/i.test(contentType);
  const content =
    isJson && charset && !namesUtf8(charset) ? Buffer.from(decodeStated(bytes, charset)) : bytes;
  if (codec) return codec.decode(content);
  if (bytes.length === 0) return undefined;
  if (contentType.toLowerCase().startsWith(FORM_TYPE))
    return fieldsOf(new URLSearchParams(decodeStated(bytes)));
  // Drover's own stored form is not for outsiders to send.
  return decodeBody(content, undefined, isJson ? 'application/json' : contentType);
}

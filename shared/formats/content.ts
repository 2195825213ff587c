import { isUtf8 } from 'node:buffer';
import { invalid, type Reject } from '../core/errors.ts';
import type { Content } from '../core/format.ts';
import { bodyTooLarge, limits } from '../core/limits.ts';
import type { MaybePromise } from '../core/maybe-async.ts';
import { unread } from '../core/streams.ts';
import { asBuffer, isAsyncIterable, kindOf } from '../core/values.ts';

export function toContent(body: unknown): Content {
  if (body instanceof Uint8Array || isAsyncIterable(body)) return body as Content;
  if (typeof body === 'string') return Buffer.from(body);
  throw invalid(`Expected text, bytes or a stream of them, but the body is ${kindOf(body)}`);
}

export async function* chunksOf(content: Content | AsyncIterable<unknown>): AsyncGenerator<Uint8Array> {
  for await (const chunk of content instanceof Uint8Array ? [content] : unread(content)) {
    if (chunk instanceof Uint8Array) yield chunk;
    else if (typeof chunk === 'string') yield Buffer.from(chunk);
    else
      throw invalid(
        `Expected a stream of text or bytes, but it holds ${kindOf(chunk)}. Split or marshal it first`,
      );
  }
}

/** Bytes that can be read from any place, and again. */
export interface Seekable extends AsyncIterable<Uint8Array> {
  readonly size: number;
  /** From `start` up to, and without, `end`. */
  range(start: number, end: number): AsyncIterable<Uint8Array>;
}

export const isSeekable = (content: unknown): content is Seekable =>
  isAsyncIterable(content) && 'range' in content;

/** Joins small pieces of text, so that each write is worth its cost. */
export async function* inBlocks(pieces: AsyncIterable<string>): AsyncGenerator<string> {
  let block = '';
  for await (const piece of pieces) {
    if ((block += piece).length < 65_536) continue;
    yield block;
    block = '';
  }
  if (block) yield block;
}

export function whole(content: Content): MaybePromise<Uint8Array> {
  return content instanceof Uint8Array ? content : collect(content);
}

async function collect(content: Content): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of chunksOf(content)) {
    length += chunk.length;
    if (length > limits.bodySize) throw bodyTooLarge();
    chunks.push(chunk);
  }
  return Buffer.concat(chunks, length);
}

/** UTF-8, unless a byte-order mark says UTF-16. */
export function encodingOf(start: Uint8Array): string {
  if (start[0] === 0xff && start[1] === 0xfe) return 'utf-16le';
  return start[0] === 0xfe && start[1] === 0xff ? 'utf-16be' : 'utf-8';
}

const notText = (encoding: string, cause?: unknown): Reject =>
  invalid(`The text is not valid ${encoding.toUpperCase()}. Save it as UTF-8`, cause);

/** Never replaces a byte that it cannot read. A byte-order mark is obeyed and left out. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-8' && bytes[0] !== 0xef && isUtf8(bytes)) return asBuffer(bytes).toString();
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    throw notText(encoding, cause);
  }
}

import { z } from 'zod';
import { invalid } from '../../core/errors.ts';
import { numberOption } from '../../core/options.ts';
import { unread } from '../../core/streams.ts';
import { isSequence, kindOf } from '../../core/values.ts';

export type Parts = Iterable<unknown> | AsyncIterable<unknown>;

export const chunkOption = z.object({
  /** Makes each part an array of this many items. The last may have fewer. */
  chunk: numberOption(1).optional(),
});

export function partsOf(values: unknown, chunk: number | undefined): Parts {
  if (!isSequence(values))
    throw invalid(`A split needs an array, an iterable or an async iterable, but got ${kindOf(values)}`);
  return chunk === undefined ? unread(values) : inChunks(unread(values), chunk);
}

async function* inChunks(values: Parts, size: number): AsyncGenerator<unknown[]> {
  let chunk: unknown[] = [];
  for await (const value of values) {
    if (chunk.push(value) < size) continue;
    yield chunk;
    chunk = [];
  }
  if (chunk.length > 0) yield chunk;
}

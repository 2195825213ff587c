import { invalid } from './errors.ts';

const begun = new WeakSet<object>();

/** Call it before iterating a body. A generator or a stream can be read once, and would seem empty the second time. */
export function unread<Sequence extends object>(sequence: Sequence): Sequence {
  if (!('next' in sequence || 'pipe' in sequence || 'getReader' in sequence)) return sequence;
  if (begun.has(sequence))
    throw invalid('The stream has been read already. To use it twice, read it whole first');
  begun.add(sequence);
  return sequence;
}

/** A stream that begins again each time that it is iterated, as far as its source can. */
export const repeatable = <Item>(make: () => AsyncIterable<Item>): AsyncIterable<Item> => ({
  [Symbol.asyncIterator]: () => make()[Symbol.asyncIterator](),
});

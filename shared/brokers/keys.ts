import { HEADER } from '../core/headers.ts';
import type { WireMessage } from './broker.ts';

/** A message with no key has the empty one. */
export function keyOf({ headers }: Pick<WireMessage, 'headers'>): string {
  const key = headers[HEADER.key];
  return typeof key === 'string' ? key : '';
}

const wordsOf = (text: string): string[] => (text === '' ? [] : text.split('.'));

/** Keys are words with dots between them. In a pattern, `*` is one word and `#` is any number, as on RabbitMQ. */
export function matchesKey(pattern: string, key: string): boolean {
  if (pattern === '#') return true;
  const words = wordsOf(key);
  // Whether the pattern so far can cover just the first n words. No backtracking, so no key is slow.
  let covers = [true, ...words.map(() => false)];
  for (const part of wordsOf(pattern)) {
    const [before, least] = [covers, covers.indexOf(true)];
    if (least < 0) return false;
    covers = before.map((_, n) =>
      part === '#' ? n >= least : before[n - 1] === true && (part === '*' || part === words[n - 1]),
    );
  }
  return covers[words.length] === true;
}

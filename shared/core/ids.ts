import { hash, randomFillSync } from 'node:crypto';

/** 128 bits of SHA-256. Only the last part may hold any text; the others must have no NUL. */
export function derivedId(...parts: string[]): string {
  return hash('sha256', parts.join('\0'), 'hex').slice(0, 32);
}

const entropy = Buffer.alloc(4096);
let used = entropy.length;

/** 128 random bits. They are drawn for many ids at once, since each draw is a costly call. */
export function freshId(): string {
  if (used === entropy.length) {
    randomFillSync(entropy);
    used = 0;
  }
  return entropy.toString('hex', used, (used += 16));
}

/** The id of a message that is made of another too. Where a rerun may find another, what it makes must not look like a repeat. */
export const mixedId = (own: string, other: string): string => derivedId(derivedId(other), own);

/** Evenly spread above 0 and below 1, and the same everywhere for the same parts. */
export const fractionOf = (...parts: string[]): number =>
  (parseInt(derivedId(...parts).slice(0, 12), 16) + 0.5) / 2 ** 48;

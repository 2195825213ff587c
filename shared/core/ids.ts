import { hash, randomUUID } from 'node:crypto';

/** 128 bits of SHA-256. Only the last part may hold any text; the others must have no NUL. */
export function derivedId(...parts: string[]): string {
  return hash('sha256', parts.join('\0'), 'hex').slice(0, 32);
}

export function freshId(): string {
  return randomUUID().replaceAll('-', '');
}

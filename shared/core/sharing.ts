import { ignore } from './errors.ts';
import { once } from './maybe-async.ts';
import { entryOf } from './values.ts';

export interface Share<T> {
  readonly value: T;
  /** The last to release it closes it. */
  readonly release: () => Promise<void>;
}

/** What the endpoints of one process have in common: pools, connections and ports. */
export class Sharing {
  private readonly entries = new Map<string, { value: unknown; users: number }>();

  /** `key` must be JSON that tells one kind of thing from another. */
  take<T>(key: readonly unknown[], make: () => T, close?: (value: T) => unknown): Share<T> {
    const name = JSON.stringify(key);
    const entry = entryOf(this.entries, name, () => ({ value: make(), users: 0 }));
    const value = entry.value as T;
    entry.users++;
    const release = once(async () => {
      if (--entry.users > 0) return;
      this.entries.delete(name);
      await Promise.resolve(close?.(value)).catch(ignore);
    });
    return { value, release };
  }
}

import { ignore } from './errors.ts';
import type { Target } from './exchange.ts';

interface Entry {
  readonly target: Promise<Target>;
  opened?: Target;
  users: number;
}

const MOST_KEPT = 1000;

/** Keeps the endpoints that were used last open. One that is in use is never closed. */
export class TargetCache {
  /** The least recently used is first. */
  private readonly entries = new Map<string, Entry>();
  private newest: Entry | undefined;

  async use<T>(key: string, open: () => Promise<Target>, task: (target: Target) => Promise<T>): Promise<T> {
    const entry = this.entries.get(key) ?? { target: open(), users: 0 };
    if (entry !== this.newest) {
      this.entries.delete(key);
      this.entries.set(key, (this.newest = entry));
    }
    entry.users++;
    try {
      entry.opened ??= await entry.target.catch((error: unknown) => {
        if (this.entries.get(key) === entry) this.entries.delete(key);
        throw error;
      });
      return await task(entry.opened);
    } finally {
      entry.users--;
      if (this.entries.size > MOST_KEPT) void this.trimTo(MOST_KEPT);
    }
  }

  async trimTo(size: number): Promise<void> {
    for (const [key, { target, users }] of this.entries) {
      if (this.entries.size <= size) return;
      if (users > 0) continue;
      this.entries.delete(key);
      await target.then((open) => open.close?.()).catch(ignore);
    }
  }
}

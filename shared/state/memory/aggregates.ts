import { Fifo } from '../../core/fifo.ts';
import { entryOf } from '../../core/values.ts';
import type { AggregateEntry, AggregateStore, CompletedBy } from '../store.ts';
import { MemoryOutbox } from './outbox.ts';

interface OpenGroup {
  readonly key: string;
  readonly openedAt: number;
  readonly messageIds: string[];
  readonly parts: string[];
  dueAt: number;
  dueBy: CompletedBy;
}

export class MemoryAggregates extends MemoryOutbox implements AggregateStore {
  private readonly groups = new Map<string, OpenGroup>();
  private readonly seen = new Set<string>();
  private readonly toForget = new Fifo<{ forgetAt: number; messageIds: string[] }>();

  protected get openGroups(): number {
    return this.groups.size;
  }

  add({ key, messageId, record, last, size = Infinity, idle = Infinity, age = Infinity }: AggregateEntry) {
    if (this.seen.has(messageId)) return Promise.resolve(false);
    this.seen.add(messageId);

    const now = this.clock.now();
    const previous = this.groups.get(key);
    if (previous && previous.dueAt <= now) this.close(previous, previous.dueBy);

    const group = entryOf<string, OpenGroup>(this.groups, key, () => ({
      key,
      openedAt: now,
      messageIds: [],
      parts: [],
      dueAt: Infinity,
      dueBy: 'idle',
    }));
    group.messageIds.push(messageId);
    group.parts.push(record);
    group.dueAt = Math.min(now + idle, group.openedAt + age);
    group.dueBy = group.dueAt === group.openedAt + age ? 'age' : 'idle';

    if (last || group.parts.length >= size) this.close(group, last ? 'predicate' : 'size');
    return Promise.resolve(true);
  }

  tick(): Promise<number> {
    const now = this.clock.now();
    for (let oldest = this.toForget.shift(); oldest; oldest = this.toForget.shift()) {
      if (oldest.forgetAt > now) {
        this.toForget.unshift(oldest);
        break;
      }
      for (const id of oldest.messageIds) this.seen.delete(id);
    }

    let next = Infinity;
    for (const group of this.groups.values()) {
      if (group.dueAt <= now) this.close(group, group.dueBy);
      else next = Math.min(next, group.dueAt - now);
    }
    return Promise.resolve(next);
  }

  private close({ key, parts, messageIds }: OpenGroup, completedBy: CompletedBy): void {
    this.groups.delete(key);
    const emitted = (forgetAt: number): void => {
      this.toForget.push({ forgetAt, messageIds });
    };
    const records = { parts, failed: [], dropped: [] };
    this.closeGroup({ key, origin: '', supplementary: false, missing: [], records, emitted }, completedBy);
  }
}

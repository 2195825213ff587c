import { Fifo } from '../../core/fifo.ts';
import { groupTooLarge, limits, tooManyGroups } from '../../core/limits.ts';
import { entryOf } from '../../core/values.ts';
import type { AggregateEntry, AggregateStore, CompletedBy } from '../store.ts';
import { type Contents, MemoryOutbox, type OpenView } from './outbox.ts';

interface OpenGroup {
  readonly id: string;
  readonly key: string;
  readonly openedAt: number;
  readonly messageIds: string[];
  readonly parts: { readonly record: string; readonly order: string }[];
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

  protected openViews(): OpenView[] {
    return [...this.groups.values()].map((group) => ({
      id: group.id,
      contents: () => this.contentsOf(group),
      complete: () => {
        this.close(group, 'force');
        return true;
      },
      discard: () => this.groups.delete(group.key),
    }));
  }

  add(entry: AggregateEntry) {
    const { key, messageId, record, endedBy, interval, order = '' } = entry;
    const { size = Infinity, idle = Infinity, age = Infinity } = entry;
    if (this.seen.has(messageId)) return Promise.resolve(false);

    const now = this.clock.now();
    const previous = this.groups.get(key);
    if (previous && previous.dueAt <= now) this.close(previous, previous.dueBy);
    const joined = this.groups.get(key);
    if (!joined && this.openGroups >= limits.openGroups) return Promise.reject(tooManyGroups());
    if (joined && joined.parts.length >= limits.groupSize) return Promise.reject(groupTooLarge());
    this.seen.add(messageId);

    const group = entryOf<string, OpenGroup>(this.groups, key, () => ({
      id: this.newId(),
      key,
      openedAt: now,
      messageIds: [],
      parts: [],
      dueAt: Infinity,
      dueBy: 'idle',
    }));
    group.messageIds.push(messageId);
    group.parts.push({ record, order });
    const deadlines = {
      interval: interval ? now - (now % interval) + interval : Infinity,
      age: group.openedAt + age,
      idle: now + idle,
    };
    group.dueAt = Math.min(...Object.values(deadlines));
    group.dueBy =
      (['interval', 'age'] as const).find((reason) => deadlines[reason] === group.dueAt) ?? 'idle';

    if (endedBy || group.parts.length >= size) this.close(group, endedBy ?? 'size');
    return Promise.resolve(true);
  }

  endAll(): Promise<void> {
    for (const group of this.groups.values()) this.close(group, 'force');
    return Promise.resolve();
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

  private close(group: OpenGroup, completedBy: CompletedBy): void {
    this.groups.delete(group.key);
    this.closeGroup(this.contentsOf(group), completedBy, group.id);
  }

  private contentsOf({ key, openedAt, parts, messageIds }: OpenGroup): Contents {
    const emitted = (forgetAt: number): void => {
      this.toForget.push({ forgetAt, messageIds });
    };
    parts.sort((first, second) => Number(first.order > second.order) - Number(first.order < second.order));
    const records = { parts: parts.map(({ record }) => record), failed: [], dropped: [] };
    return { key, openedAt, origin: '', supplementary: false, missing: [], records, emitted };
  }
}

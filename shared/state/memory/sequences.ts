import type { SequenceEntry, SequenceStore } from '../store.ts';
import { Expiring } from './expiring.ts';
import { MemoryOutbox } from './outbox.ts';

interface Sequence {
  /** By position, and then by arrival. */
  readonly waiting: (SequenceEntry & { readonly dueAt: number })[];
  next: number | undefined;
  busy: boolean;
}

export class MemorySequences extends MemoryOutbox implements SequenceStore {
  private readonly active = new Map<string, Sequence>();
  /** The position that comes next, for each key that has gone quiet. */
  private readonly resting = new Expiring<number>(this.clock);
  private readonly seen = new Expiring<true>(this.clock);

  protected get openGroups(): number {
    return this.active.size;
  }

  add(entry: SequenceEntry): Promise<'added' | 'duplicate' | 'full'> {
    const { key, position, messageId, first, gap, capacity, remember } = entry;
    if (this.seen.get(messageId)) return Promise.resolve('duplicate');
    const sequence = this.active.get(key) ?? {
      waiting: [],
      next: this.resting.get(key) ?? first,
      busy: false,
    };
    const { waiting } = sequence;
    const place = waiting.findLastIndex((each) => each.position <= position) + 1;
    if (waiting.length >= capacity && place === waiting.length) return Promise.resolve('full');

    this.seen.set(messageId, true, remember);
    waiting.splice(place, 0, { ...entry, dueAt: this.clock.now() + gap });
    this.active.set(key, sequence);
    this.releaseNext(sequence);
    return Promise.resolve('added');
  }

  tick(): Promise<number> {
    let next = Infinity;
    for (const sequence of this.active.values()) {
      this.releaseNext(sequence);
      if (!sequence.busy) next = Math.min(next, sequence.waiting[0]?.dueAt ?? Infinity);
    }
    return Promise.resolve(next - this.clock.now());
  }

  private releaseNext(sequence: Sequence): void {
    const { waiting, next = NaN } = sequence;
    const [head] = waiting;
    if (sequence.busy || !head) return;
    const { key, position, record, dueAt, capacity, remember } = head;
    const inTurn = position <= next;
    if (!inTurn && dueAt > this.clock.now() && waiting.length < capacity) return;

    waiting.shift();
    const after = position < next ? next : position + 1;
    Object.assign(sequence, { busy: true, next: after });
    const leave = (): void => {
      sequence.busy = false;
      if (waiting.length > 0) return this.releaseNext(sequence);
      this.active.delete(key);
      this.resting.set(key, after, remember);
    };
    const records = { parts: [], failed: [], dropped: [] };
    const contents = { key, origin: record, supplementary: false, missing: [], records };
    const why = position === next ? 'sequence' : 'late';
    this.closeGroup({ ...contents, emitted: leave, parked: leave }, inTurn ? why : 'gap');
  }
}

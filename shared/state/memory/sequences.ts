import { ignore } from '../../core/errors.ts';
import { limits, tooManyGroups } from '../../core/limits.ts';
import type { SequenceEntry, SequenceStore } from '../store.ts';
import { Expiring } from './expiring.ts';
import { MemoryOutbox, type OpenView } from './outbox.ts';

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

  protected openViews(): OpenView[] {
    return [...this.active].map(([key, sequence]) => ({
      id: key,
      contents: () => {
        const { waiting, next } = sequence;
        const openedAt = waiting[0] ? waiting[0].dueAt - waiting[0].gap : this.clock.now();
        const records = { parts: waiting.map(({ record }) => record), failed: [], dropped: [] };
        return {
          key,
          openedAt,
          next,
          origin: '',
          supplementary: false,
          missing: [],
          records,
          emitted: ignore,
        };
      },
      complete: () => this.releaseNext(sequence, true),
      discard: () => {
        const [first] = sequence.waiting.splice(0);
        if (!sequence.busy) this.rest(key, sequence, first?.remember ?? 0);
      },
    }));
  }

  add(entry: SequenceEntry): Promise<'added' | 'duplicate' | 'full'> {
    const { key, position, messageId, first, gap, capacity, remember } = entry;
    if (this.seen.get(messageId)) return Promise.resolve('duplicate');
    if (!this.active.has(key) && this.openGroups >= limits.openGroups) return Promise.reject(tooManyGroups());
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

  private rest(key: string, { next }: Sequence, remember: number): void {
    this.active.delete(key);
    if (next !== undefined) this.resting.set(key, next, remember);
  }

  private releaseNext(sequence: Sequence, skipGap = false): boolean {
    const { waiting, next = NaN } = sequence;
    const [head] = waiting;
    if (sequence.busy || !head) return false;
    const { key, position, record, dueAt, capacity, remember } = head;
    const inTurn = position <= next;
    if (!inTurn && !skipGap && dueAt > this.clock.now() && waiting.length < capacity) return false;

    waiting.shift();
    const after = position < next ? next : position + 1;
    Object.assign(sequence, { busy: true, next: after });
    // A parked one has had its turn, and runs outside the sequence if it is revived.
    let left = false;
    const leave = (): void => {
      if (left) return;
      [left, sequence.busy] = [true, false];
      if (waiting.length > 0) this.releaseNext(sequence);
      else this.rest(key, sequence, remember);
    };
    const records = { parts: [], failed: [], dropped: [] };
    const contents = {
      key,
      openedAt: this.clock.now(),
      origin: record,
      supplementary: false,
      missing: [],
      records,
    };
    const why = position === next ? 'sequence' : 'late';
    this.closeGroup({ ...contents, emitted: leave, parked: leave }, inTurn ? why : 'gap');
    return true;
  }
}

import type { Clock } from '../../core/clock.ts';
import { memoized } from '../../core/values.ts';
import type { StoredBody } from '../bodies.ts';
import type { StateStore } from '../store.ts';
import { MemoryAggregates } from './aggregates.ts';
import { MemoryBatches } from './batches.ts';
import { type Chunks, memoryBody } from './bodies.ts';
import { Expiring } from './expiring.ts';
import { MemoryMarks } from './marks.ts';
import { memoryNotes } from './notes.ts';
import { MemoryPermits } from './permits.ts';
import { memoryRecent } from './recent.ts';
import { MemorySchedule } from './schedule.ts';
import { MemorySequences } from './sequences.ts';

/** State for one process, on the injected clock. It behaves as Redis does, but outlives nothing. */
export class MemoryStore implements StateStore {
  readonly connected = true;
  readonly aggregates = memoized(() => new MemoryAggregates(this.clock));
  readonly batches = memoized(() => new MemoryBatches(this.clock));
  readonly sequences = memoized(() => new MemorySequences(this.clock));
  readonly marks = memoized(() => new MemoryMarks(this.clock));
  readonly notes = memoized(() => memoryNotes(this.clock));
  readonly permits = memoized(() => new MemoryPermits(this.clock));
  readonly recent = memoized(() => memoryRecent(this.clock));
  readonly schedule = memoized(() => new MemorySchedule(this.clock));
  private readonly bodies: Expiring<Chunks>;

  constructor(private readonly clock: Clock) {
    this.bodies = new Expiring(clock);
  }

  body(id: string): StoredBody {
    return memoryBody(this.bodies, id);
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}

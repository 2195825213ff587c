import type { Clock } from '../../core/clock.ts';
import { entryOf } from '../../core/values.ts';
import type { AggregateStore, BatchStore, StateStore } from '../store.ts';
import { MemoryAggregates } from './aggregates.ts';
import { MemoryBatches } from './batches.ts';

/** State for one process, on the injected clock. It behaves as Redis does, but outlives nothing. */
export class MemoryStore implements StateStore {
  readonly connected = true;
  private readonly aggregateStores = new Map<string, AggregateStore>();
  private readonly batchStores = new Map<string, BatchStore>();

  constructor(private readonly clock: Clock) {}

  aggregates(name: string): AggregateStore {
    return entryOf(this.aggregateStores, name, () => new MemoryAggregates(this.clock));
  }

  batches(name: string): BatchStore {
    return entryOf(this.batchStores, name, () => new MemoryBatches(this.clock));
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}

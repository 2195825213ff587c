import { type BatchStack, NO_BATCHES } from '../../core/batch-stack.ts';
import { ignore } from '../../core/errors.ts';
import type { Exchange } from '../../core/exchange.ts';
import { groupTooLarge, limits } from '../../core/limits.ts';
import { Poller } from '../../core/poller.ts';
import type { BatchStore } from '../../state/store.ts';
import { ownerOf, packOrigin } from '../groups/batch-records.ts';
import type { Toolkit } from '../pattern.ts';

const CHECKPOINT_EVERY = 1000;

/** One run of a split that makes a batch. Its checkpoints let a rerun skip the parts that are already settled. */
export class BatchProgress {
  /** Every part before this one is settled. */
  settledUpTo: number;
  private readonly settledAhead = new Set<number>();
  private readonly checkpoints: Poller;

  private constructor(
    private readonly name: string,
    private readonly id: string,
    private readonly store: BatchStore,
    private readonly exchange: Exchange,
    { clock, log }: Toolkit,
    readonly resumeAt: number,
  ) {
    this.settledUpTo = resumeAt;
    const options = { clock, log, purpose: "record a split's progress", every: CHECKPOINT_EVERY };
    this.checkpoints = new Poller(options, () => this.checkpoint()).start(CHECKPOINT_EVERY);
  }

  static async open(
    name: string,
    store: BatchStore,
    exchange: Exchange,
    tools: Toolkit,
  ): Promise<BatchProgress> {
    const { message, batches } = exchange;
    const id = tools.outputId(exchange);
    const resumeAt = await store.open(
      id,
      ownerOf(tools.stage, exchange.unit.id),
      packOrigin(message.headers, batches),
    );
    return new BatchProgress(name, id, store, exchange, tools, resumeAt);
  }

  stackOf(index: number): BatchStack {
    if (index >= limits.groupSize) throw groupTooLarge();
    return [...this.exchange.batches, { name: this.name, batch: this.id, index }];
  }

  settled(index: number): void {
    this.settledAhead.add(index);
    while (this.settledAhead.delete(this.settledUpTo)) this.settledUpTo++;
  }

  /** If the input was itself a part, the batch's emission now takes its place. */
  async seal(size: number): Promise<void> {
    void this.checkpoints.stop();
    await this.store.seal(this.id, size);
    this.exchange.batches = NO_BATCHES;
  }

  /** The batch stays open, for the input's next attempt or until the input is given up. */
  async interrupt(): Promise<void> {
    void this.checkpoints.stop();
    await this.checkpoint().catch(ignore);
  }

  private checkpoint(): Promise<void> {
    return this.store.advance(this.id, this.settledUpTo);
  }
}

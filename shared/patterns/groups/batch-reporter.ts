import type { BatchStack } from '../../core/batch-stack.ts';
import type { Clock } from '../../core/clock.ts';
import type { Logger } from '../../core/context.ts';
import type { Exchange } from '../../core/exchange.ts';
import { Poller } from '../../core/poller.ts';
import type { StateStore } from '../../state/store.ts';
import { ownerOf, reportOf } from './batch-records.ts';

/** What one stage has to do with the fleet's batches. */
export interface BatchDuties {
  /** Those whose parts pass through it on the way to their gather. */
  readonly carries: ReadonlySet<string>;
  readonly splits: ReadonlySet<string>;
}

const STALL_CHECK = 250;
const STALL_LASTS = 2000;

/** Tells batches which of their parts will not come, and when a stage is holding parts up. */
export class BatchReporter {
  private readonly heldUntil = new Map<string, number>();

  constructor(
    private readonly stage: string,
    private readonly duties: BatchDuties,
    private readonly store: StateStore,
    private readonly clock: Clock,
  ) {}

  /** A gather sees only what waits in queues. Parts that a stalled stage holds are a backlog too. */
  reportStalls(isStalled: () => boolean, log: Logger): Poller {
    return new Poller({ clock: this.clock, log, purpose: 'report a stall', every: STALL_CHECK }, async () => {
      if (isStalled())
        for (const name of this.duties.carries) await this.store.batches(name).stall(STALL_LASTS);
    }).start();
  }

  /** A part is about to wait inside the broker, where its gather cannot count it. Its batches must outwait that. */
  async held(batches: BatchStack, wait: number): Promise<void> {
    for (const { name } of batches) {
      const due = this.clock.now() + wait;
      if (!this.duties.carries.has(name) || due <= (this.heldUntil.get(name) ?? 0)) continue;
      await this.store.batches(name).stall(wait + 2 * STALL_LASTS);
      this.heldUntil.set(name, Math.max(due + STALL_LASTS, this.heldUntil.get(name) ?? 0));
    }
  }

  /** The route ended, and no step handed the part on. */
  dropped(exchange: Exchange): Promise<void> {
    return this.report('dropped', exchange);
  }

  /** The unit of work is given up: so is the part that it holds, and any batch that it was splitting. */
  async failed(exchange: Exchange, error: string): Promise<void> {
    await this.report('failed', exchange, error);
    await this.abandonSplits(exchange);
  }

  async abandonSplits(exchange: Exchange): Promise<void> {
    const owner = ownerOf(this.stage, exchange.unit.id);
    for (const name of this.duties.splits) await this.store.batches(name).abandon(owner);
  }

  private async report(
    list: 'dropped' | 'failed',
    { batches, message }: Exchange,
    error?: string,
  ): Promise<void> {
    const part = batches.at(-1);
    // No batch waits for an extra, and a stage off the way, such as one that reads dead letters, has no say.
    if (!part || part.extra || !this.duties.carries.has(part.name)) return;
    await this.store.batches(part.name).report(reportOf(list, batches, message, error));
  }
}

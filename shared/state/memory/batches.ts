import { limits, tooManyBatches } from '../../core/limits.ts';
import {
  type BatchStore,
  type BatchWatch,
  type CompletedBy,
  PART_OUTCOMES,
  type PartReport,
  type RecordList,
} from '../store.ts';
import { type Contents, MemoryOutbox, type OpenView } from './outbox.ts';

const FAILED = PART_OUTCOMES.indexOf('failed');

interface OpenGroup {
  readonly id: string;
  readonly openedAt: number;
  /** By index, and for an addition by index and its mark. */
  readonly reports: Map<number | string, Pick<PartReport, 'index' | 'list' | 'record'>>;
  /** On the idle clock. */
  progressAt: number;
}

class Batch {
  /** The rank of each index reported so far. */
  readonly ranks = new Map<number, number>();
  readonly extras = new Set<string>();
  /** One past the highest index reported. */
  reach = 0;
  failed = 0;
  size: number | undefined;
  aborted = false;
  splitUpTo = 0;
  splitter: { owner: string; aliveAt: number } | undefined;
  first: OpenGroup | undefined;
  supplement: OpenGroup | undefined;
  forgetAt = Infinity;

  constructor(
    readonly id: string,
    readonly origin: string,
  ) {}
}

export class MemoryBatches extends MemoryOutbox implements BatchStore {
  private readonly batches = new Map<string, Batch>();
  private stalledUntil = 0;
  private idleClock = { time: 0, tickedAt: 0, longestStep: 0 };

  protected get openGroups(): number {
    return this.openViews().length;
  }

  /** The first test spares the count, which looks at every batch. */
  private get crowded(): boolean {
    return this.batches.size >= limits.openGroups && this.openGroups >= limits.openGroups;
  }

  protected openViews(): OpenView[] {
    return [...this.batches.values()].flatMap((batch) =>
      [batch.first, batch.supplement].flatMap((group) => (group ? this.viewOf(batch, group) : [])),
    );
  }

  open(id: string, owner: string, origin: string): Promise<number> {
    let batch = this.find(id);
    if (!batch) {
      if (this.crowded) return Promise.reject(tooManyBatches());
      this.batches.set(id, (batch = new Batch(id, origin)));
      batch.first = this.newGroup();
    }
    if (batch.aborted) Object.assign(batch, { aborted: false, size: undefined });
    if (batch.size === undefined) batch.splitter = { owner, aliveAt: this.clock.now() };
    return Promise.resolve(batch.splitUpTo);
  }

  advance(id: string, settled: number): Promise<void> {
    const batch = this.find(id);
    if (batch?.splitter) {
      batch.splitter.aliveAt = this.clock.now();
      batch.splitUpTo = Math.max(batch.splitUpTo, settled);
    }
    return Promise.resolve();
  }

  seal(id: string, size: number): Promise<void> {
    const batch = this.find(id);
    if (batch?.splitter) {
      batch.splitUpTo = size;
      this.endSplit(batch, false);
    }
    return Promise.resolve();
  }

  abandon(owner: string): Promise<void> {
    for (const batch of this.batches.values())
      if (batch.splitter?.owner === owner) this.endSplit(batch, true);
    return Promise.resolve();
  }

  report(report: PartReport): Promise<boolean> {
    const { index, list, record, extra } = report;
    if (!this.find(report.batch) && this.crowded) return Promise.reject(tooManyBatches());
    const batch = this.find(report.batch) ?? new Batch(report.batch, report.origin());
    this.batches.set(batch.id, batch);

    const slot = extra ? `${index}:${extra}` : index;
    const isNew = typeof slot === 'string' ? this.markExtra(batch, slot) : this.mark(batch, index, list);
    if (!isNew) return Promise.resolve(false);

    const group = (extra ? undefined : batch.first) ?? (batch.supplement ??= this.newGroup());
    group.reports.set(slot, { index, list, record });
    group.progressAt = this.idleTime();
    batch.forgetAt = Infinity;
    this.closeIfWhole(batch);
    return Promise.resolve(true);
  }

  stall(duration: number): Promise<void> {
    this.stalledUntil = Math.max(this.stalledUntil, this.clock.now() + duration);
    return Promise.resolve();
  }

  tick({ idle, patience, longestStep, backlog }: BatchWatch): Promise<number> {
    const now = this.clock.now();
    const crawling = backlog || this.stalledUntil > now;
    const step = this.idleTime() - this.idleClock.time;
    const time = this.idleClock.time + (crawling ? (step * idle) / patience : step);
    this.idleClock = { time, tickedAt: now, longestStep };

    let next = Infinity;
    for (const id of this.batches.keys()) {
      const batch = this.find(id);
      if (!batch) continue;
      if (batch.splitter && batch.splitter.aliveAt + patience <= now) this.endSplit(batch, true);
      for (const group of [batch.splitter ? undefined : batch.first, batch.supplement]) {
        if (!group) continue;
        if (group.progressAt + idle <= time) this.close(batch, group, 'idle');
        else next = Math.min(next, Math.ceil(group.progressAt + idle - time));
      }
    }
    return Promise.resolve(crawling ? Infinity : next);
  }

  private find(id: string): Batch | undefined {
    const batch = this.batches.get(id);
    if (!batch || batch.forgetAt > this.clock.now()) return batch;
    this.batches.delete(id);
    return undefined;
  }

  private idleTime(): number {
    const { time, tickedAt, longestStep } = this.idleClock;
    return time + Math.min(this.clock.now() - tickedAt, longestStep);
  }

  private newGroup(): OpenGroup {
    return { id: this.newId(), openedAt: this.clock.now(), reports: new Map(), progressAt: this.idleTime() };
  }

  private mark(batch: Batch, index: number, list: RecordList): boolean {
    const rank = PART_OUTCOMES.indexOf(list);
    const before = batch.ranks.get(index) ?? -1;
    if (rank <= before) return false;
    batch.ranks.set(index, rank);
    batch.failed += Number(rank === FAILED) - Number(before === FAILED);
    batch.reach = Math.max(batch.reach, index + 1);
    if (batch.size !== undefined) batch.size = Math.max(batch.size, batch.reach);
    return true;
  }

  private markExtra({ extras }: Batch, slot: string): boolean {
    return extras.size < extras.add(slot).size;
  }

  private endSplit(batch: Batch, aborted: boolean): void {
    Object.assign(batch, { aborted, splitter: undefined, size: Math.max(batch.splitUpTo, batch.reach) });
    if (batch.first) batch.first.progressAt = this.idleTime();
    this.closeIfWhole(batch);
  }

  private closeIfWhole(batch: Batch): void {
    const { first, supplement } = batch;
    if (batch.ranks.size !== batch.size) return;
    if (first) this.close(batch, first, 'batch');
    // A supplement waits for the parts that failed before it was opened.
    const mended = supplement && recordsOf(supplement, 'failed').length === batch.failed;
    if (mended) this.close(batch, supplement, 'batch');
  }

  private viewOf(batch: Batch, group: OpenGroup): OpenView {
    const slot = group === batch.first ? 'first' : 'supplement';
    const abortSplit = (): void => {
      if (slot === 'first' && batch.splitter) this.endSplit(batch, true);
    };
    return {
      id: group.id,
      contents: () => {
        const { ranks, size, splitter } = batch;
        const silence = splitter && { silence: this.clock.now() - splitter.aliveAt };
        const progress = { reported: ranks.size, ...(size !== undefined && { size }), ...silence };
        return { ...this.contentsOf(batch, group), progress };
      },
      complete: () => {
        abortSplit();
        if (batch[slot]) this.close(batch, group, 'force');
        return true;
      },
      discard() {
        batch[slot] = undefined;
        abortSplit();
      },
    };
  }

  private close(batch: Batch, group: OpenGroup, completedBy: CompletedBy): void {
    const contents = this.contentsOf(batch, group);
    batch[contents.supplementary ? 'supplement' : 'first'] = undefined;
    this.closeGroup(contents, batch.aborted && !contents.supplementary ? 'aborted' : completedBy, group.id);
  }

  private contentsOf(batch: Batch, group: OpenGroup): Contents {
    const supplementary = group === batch.supplement;
    const missing: number[] = [];
    for (let index = 0; index < (batch.size ?? 0); index++) if (!batch.ranks.has(index)) missing.push(index);
    const records = {
      parts: recordsOf(group, 'parts'),
      failed: recordsOf(group, 'failed'),
      dropped: recordsOf(group, 'dropped'),
    };
    const emitted = (forgetAt: number): void => {
      if (!batch.first && !batch.supplement) batch.forgetAt = forgetAt;
    };
    const { id: key, origin } = batch;
    return { key, origin, openedAt: group.openedAt, supplementary, missing, records, emitted };
  }
}

function recordsOf({ reports }: OpenGroup, list: RecordList): string[] {
  return [...reports.values()]
    .filter((report) => report.list === list)
    .sort((first, second) => first.index - second.index || (first.record < second.record ? -1 : 1))
    .map(({ record }) => record);
}

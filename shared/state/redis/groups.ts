import { freshId } from '../../core/ids.ts';
import { leaseLost } from '../../core/lease.ts';
import { groupTooLarge, limits, tooManyBatches, tooManyGroups } from '../../core/limits.ts';
import type { Failure } from '../../core/work.ts';
import {
  type AggregateEntry,
  type AggregateStore,
  type BatchStore,
  type BatchWatch,
  type CompletedBy,
  type FinishedGroup,
  type GroupCounts,
  type GroupDetail,
  type GroupSummary,
  type Outbox,
  PART_OUTCOMES,
  type PartReport,
  type RecordList,
  type SequenceEntry,
  type SequenceStore,
} from '../store.ts';
import { type RunScript, type ScriptArgument, timeOrNever } from './scripts.ts';
import { type SummaryReply, toSummary } from './summaries.ts';

type LeasedReply = [id: string, parts: number, failed: number, dropped: number, fields: string[]];

const PAGE_BYTES = 4 * 1024 ** 2;

const REFUSALS = new Map<unknown, () => Error>([
  ['too-large', groupTooLarge],
  ['too-many', tooManyGroups],
  ['too-many-batches', tooManyBatches],
]);

/** Takes off what goes before a record of a group that has an order. */
const withoutSortKey = (record: string): string => record.replace(/^[0-9a-z]*\.\d{10}:/, '');

class RedisOutbox implements Outbox {
  private readonly listeners = new Set<() => void>();

  constructor(private readonly runScript: RunScript) {}

  watch(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  async count(): Promise<GroupCounts> {
    const [open, ready, emitting, abandoned, parked] =
      await this.run<[number, number, number, number, number]>('count-groups');
    return { open, ready, emitting, abandoned, parked };
  }

  oldestOpen(): Promise<number> {
    return this.run('oldest-open');
  }

  async claim(most: number, lease: number): Promise<FinishedGroup[]> {
    return (await this.run<LeasedReply[]>('claim-groups', freshId(), lease, most)).map(toFinishedGroup);
  }

  async reclaim(lease: number): Promise<FinishedGroup | undefined> {
    return (await this.run<LeasedReply[]>('reclaim-group', freshId(), lease)).map(toFinishedGroup)[0];
  }

  async renew({ id, token }: FinishedGroup, lease: number): Promise<boolean> {
    return (await this.run('renew-lease', id, token, lease)) === 1;
  }

  async read({ id, token }: FinishedGroup, list: RecordList, from: number, count: number): Promise<string[]> {
    const records = await this.run<string[] | 0>('read-group', id, token, list, from, count, PAGE_BYTES);
    if (records === 0) throw leaseLost();
    return records;
  }

  async finish({ id, token }: FinishedGroup, remember: number): Promise<void> {
    await this.run('finish-group', id, token, remember);
  }

  async postpone({ id, token }: FinishedGroup, delay: number, attempt: number): Promise<void> {
    await this.run('postpone-group', id, token, delay, attempt);
  }

  async park({ id, token }: FinishedGroup, failure: Failure): Promise<void> {
    await this.run('park-group', id, token, JSON.stringify(failure));
  }

  async *list(state: 'open' | 'finished' | 'parked'): AsyncGenerator<GroupSummary> {
    for (const set of state === 'finished' ? ['ready', 'leased'] : [state]) {
      let cursor = '0';
      do {
        let page: SummaryReply[];
        [cursor, page] = await this.run<[string, SummaryReply[]]>('list-groups', set, cursor);
        yield* page.map(toSummary);
      } while (cursor !== '0');
    }
  }

  async inspect(id: string, most: number): Promise<GroupDetail | undefined> {
    const reply = await this.run<[SummaryReply, string[], string[], number[]] | 0>('inspect-group', id, most);
    if (reply === 0) return undefined;
    const [summary, parts, failed, missing] = reply;
    return { ...toSummary(summary), records: { parts: parts.map(withoutSortKey), failed }, missing };
  }

  async complete(id: string): Promise<boolean> {
    return (await this.run('complete-group', id)) !== 0;
  }

  async revive(id: string): Promise<boolean> {
    return (await this.run('revive-group', id)) !== 0;
  }

  async drop(id: string, state: 'open' | 'parked', remember: number): Promise<boolean> {
    return (await this.run('drop-group', id, state, remember)) !== 0;
  }

  protected async run<Reply>(script: string, ...args: ScriptArgument[]): Promise<Reply> {
    const reply = await this.runScript<Reply>(script, ...args);
    if (reply === 'closed') this.announce();
    const refusal = REFUSALS.get(reply);
    if (refusal) throw refusal();
    return reply;
  }

  protected announce(): void {
    for (const listener of this.listeners) listener();
  }
}

export class RedisSequences extends RedisOutbox implements SequenceStore {
  async add({ key, position, messageId, record, first, gap, capacity, remember }: SequenceEntry) {
    const args = [key, position, messageId, record, first ?? '', gap, capacity, remember, limits.openGroups];
    const reply = await this.run<'added' | 'closed' | 'duplicate' | 'full'>('add-to-sequence', ...args);
    return reply === 'closed' ? 'added' : reply;
  }

  async tick(): Promise<number> {
    return timeOrNever(await this.run('tick-sequences'));
  }
}

export class RedisAggregates extends RedisOutbox implements AggregateStore {
  async add(entry: AggregateEntry): Promise<boolean> {
    const {
      key,
      messageId,
      record,
      endedBy = '',
      size = 0,
      idle = 0,
      age = 0,
      interval = 0,
      order = '',
    } = entry;
    const args = [key, messageId, record, endedBy, size, idle, age, interval, order];
    return (await this.run('add-to-aggregate', ...args, limits.groupSize, limits.openGroups)) !== 'duplicate';
  }

  override async read(
    group: FinishedGroup,
    list: RecordList,
    from: number,
    count: number,
  ): Promise<string[]> {
    return (await super.read(group, list, from, count)).map(withoutSortKey);
  }

  async endAll(): Promise<void> {
    let cursor = '0';
    do cursor = await this.run('force-aggregates', cursor);
    while (cursor !== '0');
    this.announce();
  }

  async tick(): Promise<number> {
    return timeOrNever(await this.run('tick-aggregates'));
  }
}

export class RedisBatches extends RedisOutbox implements BatchStore {
  open(batch: string, owner: string, origin: string): Promise<number> {
    return this.run('open-batch', batch, owner, origin, limits.openGroups);
  }

  async advance(batch: string, settled: number): Promise<void> {
    await this.run('advance-batch', batch, settled);
  }

  async seal(batch: string, size: number): Promise<void> {
    await this.run('seal-batch', batch, size);
  }

  async abandon(owner: string): Promise<void> {
    await this.run('abandon-batches', owner);
  }

  async report(report: PartReport): Promise<boolean> {
    const { batch, index, list, record, extra = '' } = report;
    const rank = PART_OUTCOMES.indexOf(list) + 1;
    const run = (origin: string) =>
      this.run('report-part', batch, index, rank, record, extra, origin, limits.openGroups);
    let reply = await run('');
    if (reply === 'unknown') reply = await run(report.origin());
    return reply !== 'duplicate';
  }

  async stall(duration: number): Promise<void> {
    await this.run('stall-batches', duration);
  }

  async tick({ idle, patience, longestStep, backlog }: BatchWatch): Promise<number> {
    return timeOrNever(await this.run('tick-batches', idle, patience, longestStep, Number(backlog)));
  }
}

function toFinishedGroup([id, parts, failed, dropped, pairs]: LeasedReply): FinishedGroup {
  const fields = new Map(pairs.flatMap((name, at) => (at % 2 === 0 ? [[name, pairs[at + 1]] as const] : [])));
  const field = (name: string): string => fields.get(name) ?? '';

  const [ranks, size] = [field('ranks'), Number(field('size'))];
  const missing: number[] = [];
  for (let index = 0; index < size; index++) if (!ranks.charCodeAt(index)) missing.push(index);

  return {
    id,
    token: field('token'),
    key: field('key'),
    completedBy: field('completedBy') as CompletedBy,
    attempt: Number(field('attempt')),
    crashes: Number(field('crashes')),
    counts: { parts, failed, dropped },
    origin: field('origin'),
    supplementary: fields.has('supplementary'),
    missing,
  };
}

import { freshId } from '../../core/ids.ts';
import { leaseLost } from '../../core/lease.ts';
import type { LinkOptions } from '../../core/link.ts';
import { entryOf } from '../../core/values.ts';
import type { Failure } from '../../core/work.ts';
import {
  type AggregateEntry,
  type AggregateStore,
  type BatchStore,
  type BatchWatch,
  type CompletedBy,
  type FinishedGroup,
  type GroupCounts,
  type Outbox,
  PART_OUTCOMES,
  type PartReport,
  type RecordList,
  type StateStore,
} from '../store.ts';
import { RedisScripts, type ScriptArgument } from './scripts.ts';

const FORMAT_VERSION = 1;

export class RedisStore implements StateStore {
  private readonly aggregateStores = new Map<string, AggregateStore>();
  private readonly batchStores = new Map<string, BatchStore>();

  private constructor(
    private readonly scripts: RedisScripts,
    private readonly fleet: string,
  ) {}

  static async connect(fleet: string, options: LinkOptions): Promise<RedisStore> {
    const scripts = new RedisScripts(options);
    await scripts.link.open();
    return new RedisStore(scripts, fleet);
  }

  get connected(): boolean {
    return this.scripts.link.current !== undefined;
  }

  aggregates(name: string): AggregateStore {
    return entryOf(
      this.aggregateStores,
      name,
      () => new RedisAggregates(this.scripts, this.prefix('aggregate', name)),
    );
  }

  batches(name: string): BatchStore {
    return entryOf(this.batchStores, name, () => new RedisBatches(this.scripts, this.prefix('batch', name)));
  }

  close(): Promise<void> {
    return this.scripts.link.close();
  }

  private prefix(kind: string, name: string): string {
    return `drover:v${FORMAT_VERSION}:{${this.fleet}:${kind}:${name}}:`;
  }
}

type LeasedReply = [id: string, parts: number, failed: number, dropped: number, fields: string[]];

class RedisOutbox implements Outbox {
  private readonly listeners: (() => void)[] = [];

  constructor(
    private readonly scripts: RedisScripts,
    private readonly prefix: string,
  ) {}

  watch(listener: () => void): void {
    this.listeners.push(listener);
  }

  async count(): Promise<GroupCounts> {
    const [open, ready, emitting, abandoned, parked] =
      await this.run<[number, number, number, number, number]>('count-groups');
    return { open, ready, emitting, abandoned, parked };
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
    const records = await this.run<string[] | 0>('read-group', id, token, list, from, from + count - 1);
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

  protected async run<Reply>(script: string, ...args: ScriptArgument[]): Promise<Reply> {
    const reply = await this.scripts.run(script, this.prefix, args);
    if (reply === 'closed') for (const listener of this.listeners) listener();
    return reply as Reply;
  }
}

class RedisAggregates extends RedisOutbox implements AggregateStore {
  async add({ key, messageId, record, last, size = 0, idle = 0, age = 0 }: AggregateEntry): Promise<boolean> {
    return (
      (await this.run('add-to-aggregate', key, messageId, record, Number(last), size, idle, age)) !==
      'duplicate'
    );
  }

  async tick(): Promise<number> {
    return timeOrNever(await this.run('tick-aggregates'));
  }
}

class RedisBatches extends RedisOutbox implements BatchStore {
  open(batch: string, owner: string, origin: string): Promise<number> {
    return this.run('open-batch', batch, owner, origin);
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
    const args = [batch, index, PART_OUTCOMES.indexOf(list) + 1, record, extra];
    let reply = await this.run('report-part', ...args, '');
    if (reply === 'unknown') reply = await this.run('report-part', ...args, report.origin());
    return reply !== 'duplicate';
  }

  async stall(duration: number): Promise<void> {
    await this.run('stall-batches', duration);
  }

  async tick({ idle, patience, longestStep, backlog }: BatchWatch): Promise<number> {
    return timeOrNever(await this.run('tick-batches', idle, patience, longestStep, Number(backlog)));
  }
}

const timeOrNever = (milliseconds: number): number => (milliseconds < 0 ? Infinity : milliseconds);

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

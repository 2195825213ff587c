import type { Clock } from '../../core/clock.ts';
import { freshId } from '../../core/ids.ts';
import { leaseLost } from '../../core/lease.ts';
import type { Failure } from '../../core/work.ts';
import type {
  CompletedBy,
  FinishedGroup,
  GroupCounts,
  GroupDetail,
  GroupSummary,
  Outbox,
  RecordList,
} from '../store.ts';

/** What a group holds when it ends. */
export interface Contents extends Pick<FinishedGroup, 'key' | 'origin' | 'supplementary' | 'missing'> {
  readonly records: Readonly<Record<RecordList, readonly string[]>>;
  readonly openedAt: number;
  /** Called when the group has been emitted, with the time at which it may be forgotten. */
  emitted(forgetAt: number): void;
  parked?(): void;
}

/** A group that is still collecting. */
export interface OpenView {
  readonly id: string;
  contents(): Contents & Pick<GroupSummary, 'progress' | 'next'>;
  /** False if it cannot end now. */
  complete(): boolean;
  /** Takes it out of the open groups. */
  discard(): void;
}

interface Entry {
  readonly id: string;
  readonly contents: Contents;
  readonly completedBy: CompletedBy;
  attempt: number;
  crashes: number;
  token: string | undefined;
  /** When it is ready, or when its lease runs out. */
  dueAt: number;
}

export abstract class MemoryOutbox implements Outbox {
  private readonly entries = new Map<string, Entry>();
  private readonly parked = new Map<string, { entry: Entry; failure: Failure }>();
  private readonly listeners = new Set<() => void>();
  private sequence = 0;

  constructor(protected readonly clock: Clock) {}

  protected abstract get openGroups(): number;

  protected abstract openViews(): OpenView[];

  watch(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  count(): Promise<GroupCounts> {
    const ready = this.due(false).length;
    return Promise.resolve({
      open: this.openGroups,
      ready,
      emitting: this.entries.size - ready,
      abandoned: this.due(true).length,
      parked: this.parked.size,
    });
  }

  oldestOpen(): Promise<number> {
    const now = this.clock.now();
    const first = this.openViews().reduce((at, view) => Math.min(at, view.contents().openedAt), now);
    return Promise.resolve(now - first);
  }

  claim(most: number, lease: number): Promise<FinishedGroup[]> {
    const oldest = this.due(false).slice(0, most);
    return Promise.resolve(oldest.map((entry) => this.lease(entry, lease)));
  }

  reclaim(lease: number): Promise<FinishedGroup | undefined> {
    const [entry] = this.due(true);
    if (entry) entry.crashes++;
    return Promise.resolve(entry && this.lease(entry, lease));
  }

  renew(group: FinishedGroup, lease: number): Promise<boolean> {
    const entry = this.held(group);
    if (entry) entry.dueAt = this.clock.now() + lease;
    return Promise.resolve(entry !== undefined);
  }

  read(group: FinishedGroup, list: RecordList, from: number, count: number): Promise<string[]> {
    const records = this.held(group)?.contents.records[list];
    return records ? Promise.resolve(records.slice(from, from + count)) : Promise.reject(leaseLost());
  }

  finish(group: FinishedGroup, remember: number): Promise<void> {
    this.remove(group)?.contents.emitted(this.clock.now() + remember);
    return Promise.resolve();
  }

  postpone(group: FinishedGroup, delay: number, attempt: number): Promise<void> {
    const entry = this.held(group);
    if (entry) Object.assign(entry, { token: undefined, attempt, dueAt: this.clock.now() + delay });
    return Promise.resolve();
  }

  park(group: FinishedGroup, failure: Failure): Promise<void> {
    const entry = this.remove(group);
    if (entry) this.parked.set(entry.id, { entry, failure });
    entry?.contents.parked?.();
    return Promise.resolve();
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- the port is asynchronous; memory need not wait
  async *list(state: 'open' | 'finished' | 'parked'): AsyncGenerator<GroupSummary> {
    const ids = { finished: this.entries, parked: this.parked };
    if (state === 'open')
      for (const view of this.openViews()) yield this.summarise(view.id, 'open', view.contents());
    else for (const id of [...ids[state].keys()]) yield* [this.lookUp(id)?.summary ?? []].flat();
  }

  inspect(id: string, most: number): Promise<GroupDetail | undefined> {
    const found = this.lookUp(id);
    if (!found) return Promise.resolve(undefined);
    const { records, missing } = found.contents;
    const first = { parts: records.parts.slice(0, most), failed: records.failed.slice(0, most) };
    return Promise.resolve({ ...found.summary, records: first, missing: missing.slice(0, most) });
  }

  complete(id: string): Promise<boolean> {
    return Promise.resolve(this.openView(id)?.complete() ?? false);
  }

  revive(id: string): Promise<boolean> {
    const entry = this.parked.get(id)?.entry;
    this.parked.delete(id);
    if (entry) this.closeGroup(entry.contents, entry.completedBy, id);
    return Promise.resolve(entry !== undefined);
  }

  drop(id: string, state: 'open' | 'parked', remember: number): Promise<boolean> {
    const found = this.lookUp(id);
    if (found?.summary.state !== state) return Promise.resolve(false);
    this.openView(id)?.discard();
    this.parked.delete(id);
    found.contents.emitted(this.clock.now() + remember);
    return Promise.resolve(true);
  }

  protected newId(): string {
    return `${this.clock.now()}-${++this.sequence}`;
  }

  protected closeGroup(contents: Contents, completedBy: CompletedBy, id = this.newId()): void {
    const dueAt = this.clock.now();
    this.entries.set(id, { id, contents, completedBy, attempt: 1, crashes: 0, token: undefined, dueAt });
    for (const listener of this.listeners) listener();
  }

  private openView(id: string): OpenView | undefined {
    return this.openViews().find((view) => view.id === id);
  }

  private lookUp(id: string): { summary: GroupSummary; contents: Contents } | undefined {
    const { entry = this.entries.get(id), failure } = this.parked.get(id) ?? {};
    const contents = entry?.contents ?? this.openView(id)?.contents();
    const state = failure ? 'parked' : !entry ? 'open' : entry.token ? 'emitting' : 'ready';
    return (
      contents && {
        contents,
        summary: { ...this.summarise(id, state, contents), ...(failure && { failure }) },
      }
    );
  }

  private summarise(
    id: string,
    state: GroupSummary['state'],
    contents: ReturnType<OpenView['contents']>,
  ): GroupSummary {
    const { key, supplementary, origin, progress, next } = contents;
    return {
      id,
      key,
      state,
      age: this.clock.now() - contents.openedAt,
      counts: countsOf(contents),
      supplementary,
      ...(progress && { progress }),
      ...(origin && { origin }),
      ...(next !== undefined && { next }),
    };
  }

  private due(leased: boolean): Entry[] {
    const now = this.clock.now();
    return [...this.entries.values()]
      .filter(({ token, dueAt }) => (token !== undefined) === leased && dueAt <= now)
      .sort((first, second) => first.dueAt - second.dueAt);
  }

  private held({ id, token }: FinishedGroup): Entry | undefined {
    const entry = this.entries.get(id);
    return entry?.token === token ? entry : undefined;
  }

  private remove(group: FinishedGroup): Entry | undefined {
    const entry = this.held(group);
    if (entry) this.entries.delete(entry.id);
    return entry;
  }

  private lease(entry: Entry, lease: number): FinishedGroup {
    const token = freshId();
    entry.token = token;
    entry.dueAt = this.clock.now() + lease;
    const { id, completedBy, attempt, crashes } = entry;
    const { key, origin, supplementary, missing } = entry.contents;
    const counts = countsOf(entry.contents);
    return { id, token, key, completedBy, attempt, crashes, counts, origin, supplementary, missing };
  }
}

const countsOf = ({ records: { parts, failed, dropped } }: Contents) => ({
  parts: parts.length,
  failed: failed.length,
  dropped: dropped.length,
});

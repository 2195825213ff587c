import type { Failure } from '../core/work.ts';
import type { StoredBody } from './bodies.ts';
import type { Marks, Notes, Permits, Recent, Schedule } from './coordination.ts';

/** Why a group ended. `batch`: every part is accounted for. `aborted`: the split was given up part way. */
export type CompletedBy =
  'size' | 'predicate' | 'idle' | 'age' | 'interval' | 'force' | 'batch' | 'aborted' | Turn;

/** Why a message of a sequence came out: in its turn, after a gap was given up, or after its turn had passed. */
type Turn = 'sequence' | 'gap' | 'late';

export type RecordList = 'parts' | 'failed' | 'dropped';

/** A group that has ended and can no longer change, leased to one emitter. */
export interface FinishedGroup {
  readonly id: string;
  /** Proves the lease. */
  readonly token: string;
  /** An aggregate's key, or a batch's id. */
  readonly key: string;
  readonly completedBy: CompletedBy;
  readonly attempt: number;
  /** How many of its leases have run out. */
  readonly crashes: number;
  readonly counts: Readonly<Record<RecordList, number>>;
  /** Of a batch: what it was opened with. Of a sequence: its one record. */
  readonly origin: string;
  readonly supplementary: boolean;
  readonly missing: readonly number[];
}

export interface GroupCounts {
  readonly open: number;
  /** Finished, and due for an emitter. */
  readonly ready: number;
  /** Finished, and leased or waiting for a retry. */
  readonly emitting: number;
  /** Leased, to an emitter that has stopped renewing. They are among `emitting`. */
  readonly abandoned: number;
  readonly parked: number;
}

/** A group as an operator sees it. A sequence that has messages waiting is one too, with its key as its id. */
export interface GroupSummary {
  readonly id: string;
  readonly key: string;
  /** `ready` also while it waits for a retry. */
  readonly state: 'open' | 'ready' | 'emitting' | 'parked';
  /** In milliseconds. */
  readonly age: number;
  readonly counts: Readonly<Record<RecordList, number>>;
  readonly supplementary: boolean;
  /** Of an open batch. `size` is known once its split has ended; `silence` is for how long that has shown no life. */
  readonly progress?: { readonly reported: number; readonly size?: number; readonly silence?: number };
  /** Of a batch: what it was opened with. Of a message that has left its sequence: its record. */
  readonly origin?: string;
  /** Of a sequence: the position that it waits for. */
  readonly next?: number;
  readonly failure?: Failure;
}

/** For operators. A change is atomic, and gives false if the group is not, or no longer, in a state for it. */
export interface GroupDesk {
  /** Each group that keeps its state meanwhile comes at least once. `finished` is ready or emitting. */
  list(state: 'open' | 'finished' | 'parked'): AsyncIterable<GroupSummary>;
  /** With the first records of each list, and for a batch the first indexes that nothing has been heard of. */
  inspect(id: string, most: number): Promise<GroupDetail | undefined>;
  /** Ends an open group now. A sequence gives up its gap. */
  complete(id: string): Promise<boolean>;
  /** Makes a parked group ready, with all its attempts. */
  revive(id: string): Promise<boolean>;
  /** Deletes a group that is in the given state. What it held still counts as seen for `remember`. */
  drop(id: string, state: 'open' | 'parked', remember: number): Promise<boolean>;
}

export interface GroupDetail extends GroupSummary {
  readonly records: Readonly<Record<'parts' | 'failed', readonly string[]>>;
  readonly missing: readonly number[];
}

/**
 * Finished groups on their way out. Every call is atomic, and safe to repeat after a lost reply.
 * A call with a lease that has passed to another emitter changes nothing.
 */
export interface Outbox extends GroupDesk {
  /** Hears when this process has finished a group. Other processes' groups show in `count`. The result ends that. */
  watch(listener: () => void): () => void;
  count(): Promise<GroupCounts>;
  /** The age of the oldest open group in milliseconds, or 0 if none is open. */
  oldestOpen(): Promise<number>;
  /** Leases ready groups, oldest first. */
  claim(most: number, lease: number): Promise<FinishedGroup[]>;
  /** Leases one abandoned group, and counts the crash. */
  reclaim(lease: number): Promise<FinishedGroup | undefined>;
  renew(group: FinishedGroup, lease: number): Promise<boolean>;
  /** Records in order; fewer than `count` if they are large. It throws once the lease has passed on, so that a group is never read short. */
  read(group: FinishedGroup, list: RecordList, from: number, count: number): Promise<string[]>;
  /** Deletes the group. What it held still counts as seen for `remember`. */
  finish(group: FinishedGroup, remember: number): Promise<void>;
  postpone(group: FinishedGroup, delay: number, attempt: number): Promise<void>;
  park(group: FinishedGroup, failure: Failure): Promise<void>;
}

export interface AggregateEntry {
  readonly key: string;
  readonly messageId: string;
  readonly record: string;
  /** Set if the message ends its group. */
  readonly endedBy?: 'predicate' | 'force' | undefined;
  readonly size?: number | undefined;
  readonly idle?: number | undefined;
  readonly age?: number | undefined;
  /** The group ends when the time is next a multiple of this. */
  readonly interval?: number | undefined;
  /** Digits and small letters. Records are read in this order, and those that tie in order of arrival. */
  readonly order?: string | undefined;
}

export interface AggregateStore extends Outbox {
  /** False for a message that has been counted before. One that would pass a limit is refused, and not counted. */
  add(entry: AggregateEntry): Promise<boolean>;
  endAll(): Promise<void>;
  /** Ends the groups that are due and forgets old ids. Returns how long until it next has work. */
  tick(): Promise<number>;
}

export interface SequenceEntry {
  readonly key: string;
  readonly position: number;
  /** 32 characters. */
  readonly messageId: string;
  readonly record: string;
  /** The position at which a key begins, if that is known. */
  readonly first: number | undefined;
  /** How long it waits for those before it. */
  readonly gap: number;
  /** With this many of its key waiting, no gap is waited for, and no later message is taken. */
  readonly capacity: number;
  readonly remember: number;
}

/** Each message comes out as a group of its own, once the one before it has been finished or parked. */
export interface SequenceStore extends Outbox {
  add(entry: SequenceEntry): Promise<'added' | 'duplicate' | 'full'>;
  /** Skips the gaps that are due. Returns how long until it next has work. */
  tick(): Promise<number>;
}

/** In rising order: a report replaces an earlier one of lower rank, and is otherwise a duplicate. */
export const PART_OUTCOMES = ['failed', 'dropped', 'parts'] as const satisfies RecordList[];

export interface PartReport {
  readonly batch: string;
  readonly index: number;
  readonly list: RecordList;
  /** Different for each part of the batch. */
  readonly record: string;
  /** Marks an addition to the part with this index. It goes to a supplementary batch. */
  readonly extra?: string | undefined;
  /** Asked for only if the batch is no longer remembered. */
  origin(): string;
}

/**
 * A batch is idle by a clock of its own, which runs only while a gather is watching and sees no backlog.
 * So neither an outage nor a long queue makes a batch idle.
 */
export interface BatchWatch {
  readonly idle: number;
  /** After this long behind a backlog, or with a silent splitter, a batch ends all the same. */
  readonly patience: number;
  /** The most that one tick may add to the clock. A longer gap was an outage. */
  readonly longestStep: number;
  readonly backlog: boolean;
}

export interface BatchStore extends Outbox {
  /** Begins or resumes a split. Returns how many leading parts an earlier run has already settled. */
  open(batch: string, owner: string, origin: string): Promise<number>;
  /** Records that the split is alive, and how many leading parts it has settled. */
  advance(batch: string, settled: number): Promise<void>;
  /** Ends a split that has made all its parts. */
  seal(batch: string, size: number): Promise<void>;
  /** Ends, as aborted, every split that the owner has left unfinished. */
  abandon(owner: string): Promise<void>;
  /** False for a duplicate. */
  report(report: PartReport): Promise<boolean>;
  /** Counts as a backlog for at least this long: parts are held in a stalled stage, or wait out a delay. */
  stall(duration: number): Promise<void>;
  /** Ends the batches that are idle. Returns how long until the next one could be, unless there is a backlog. */
  tick(watch: BatchWatch): Promise<number>;
}

/** All that replicas share. A call that fails for an outage rejects with `Unavailable`. */
export interface StateStore {
  readonly connected: boolean;
  aggregates(name: string): AggregateStore;
  batches(name: string): BatchStore;
  sequences(name: string): SequenceStore;
  marks(name: string): Marks;
  notes(name: string): Notes;
  permits(name: string): Permits;
  recent(name: string): Recent;
  schedule(name: string): Schedule;
  body(id: string): StoredBody;
  close(): Promise<void>;
}

import { ConfigError, DroverError } from '../core/errors.ts';
import { HEADER } from '../core/headers.ts';
import { parseOptions } from '../core/options.ts';
import { unpack } from '../core/packing.ts';
import type { RouteDefinition } from '../core/steps.ts';
import { type GroupStep, groupStepsOf, outboxOf } from '../fleet/inventory.ts';
import { readFailedPart, readPart, unpackOrigin } from '../patterns/groups/batch-records.ts';
import { groupOptions } from '../patterns/groups/emitter.ts';
import type { GroupDetail, GroupSummary, Outbox } from '../state/store.ts';
import type { FleetAccess } from './access.ts';
import type { GroupRow } from './views.ts';

const KINDS = { aggregate: 'aggregate', gather: 'batch', resequence: 'sequence' } as const;
/** A split says every second that it is alive. */
const SILENT_SPLIT = 30_000;

/** The groups of one step. */
export interface Shelf {
  readonly stage: string;
  readonly step: GroupStep;
  readonly outbox: Outbox;
  readonly remember: number;
}

export async function shelvesOf(
  routes: readonly RouteDefinition[],
  { graph, connections }: FleetAccess,
): Promise<Shelf[]> {
  const steps = routes.flatMap((route) => groupStepsOf(route).map((step) => ({ stage: route.name, step })));
  if (steps.length === 0) return [];
  if (!connections.sharesState) throw new ConfigError('Groups are kept in Redis. Set REDIS_URL');
  const store = await connections.store();
  return steps.map(({ stage, step }) => {
    const stated = { remember: (step.options as { remember?: unknown }).remember };
    const { remember } = parseOptions(groupOptions, stated, step.kind, graph.settings);
    return { stage, step, outbox: outboxOf(store, stage, step), remember };
  });
}

export function rowOf({ stage, step }: Shelf, group: GroupSummary): GroupRow {
  const { id, age, counts, supplementary, progress, next, origin } = group;
  const file = step.kind === 'gather' && origin ? unpackOrigin(origin).headers[HEADER.fileName] : undefined;
  const size = progress?.size;
  return {
    stage,
    step: step.id,
    kind: KINDS[step.kind],
    id,
    key: typeof file === 'string' ? file : group.key,
    state: progress?.silence === undefined ? group.state : 'splitting',
    supplementary,
    age,
    ...counts,
    // A message that has left its sequence is its group's origin.
    ...(step.kind === 'resequence' && origin && { parts: 1 }),
    size,
    missing: size === undefined ? undefined : size - (progress?.reported ?? 0),
    next,
  };
}

/** Those that are open, then those that have ended and are not yet emitted, then those that are parked. */
export async function* listGroups(shelves: readonly Shelf[]): AsyncGenerator<GroupRow> {
  for (const state of ['open', 'finished', 'parked'] as const)
    for (const shelf of shelves)
      for await (const group of shelf.outbox.list(state)) yield rowOf(shelf, group);
}

/** One group, as it was when it was found. */
export class Group {
  readonly row: GroupRow;

  private constructor(
    private readonly shelf: Shelf,
    private readonly detail: GroupDetail,
  ) {
    this.row = rowOf(shelf, detail);
  }

  /** By its id, or else by its key. It shows the first `most` of each of its lists. */
  static async find(shelves: readonly Shelf[], wanted: string, most = 1): Promise<Group> {
    const open = async (shelf: Shelf, id: string): Promise<Group[]> => {
      const detail = await shelf.outbox.inspect(id, most);
      return detail ? [new Group(shelf, detail)] : [];
    };
    const found = (await Promise.all(shelves.map((shelf) => open(shelf, wanted)))).flat();
    for (const shelf of found.length === 0 ? shelves : []) {
      for await (const { id, key } of listGroups([shelf]))
        if (key === wanted && !found.some(({ row }) => row.id === id)) found.push(...(await open(shelf, id)));
    }
    const [only, other] = found;
    if (!only)
      throw new DroverError(
        'DROVER_NO_GROUP',
        `No group has the id or key '${wanted}'. It may have been emitted`,
      );
    if (!other) return only;
    const choices = found.slice(0, 5).map(({ row }) => `${row.id} (${row.stage}, ${row.step})`);
    throw new ConfigError(
      `${found.length} groups go by '${wanted}'. Give its id, and its stage with --stage: ${choices.join(', ')}`,
    );
  }

  /** The indexes are those of a batch's split, from 0. */
  get contents() {
    const { records, missing, origin, failure } = this.detail;
    const { kind } = this.shelf.step;
    const parts = kind === 'resequence' && origin ? [origin] : records.parts;
    return {
      firstMissing: missing,
      firstFailed: records.failed.map(readFailedPart).map(({ index, id, error }) => ({ index, id, error })),
      firstBodies: parts.map((record) =>
        kind === 'gather' ? readPart(record).body : (unpack(record) as unknown[])[0],
      ),
      failure,
    };
  }

  /** It is emitted with what it has. Parts that come later make a supplementary batch, or a new group. */
  async complete(): Promise<void> {
    this.requireIdle('completed');
    if (await this.shelf.outbox.complete(this.row.id)) return;
    const why = this.row.kind === 'sequence' ? 'it waits for no gap' : 'it has ended already';
    throw this.refusal('completed', why);
  }

  /** Deletes it with all that it holds. */
  async drop(): Promise<void> {
    const { outbox, remember } = this.shelf;
    if (!(await outbox.drop(this.row.id, this.droppableState(), remember)))
      throw this.refusal('dropped', 'it has ended meanwhile');
  }

  /** Throws for one that cannot be dropped, so that nobody is asked in vain. */
  droppableState(): 'open' | 'parked' {
    const { state } = this.detail;
    this.requireIdle('dropped');
    if (state === 'open' || state === 'parked') return state;
    throw this.refusal('dropped', 'it has ended, and its stage is to emit it');
  }

  /** The rest of its parts would come out in many small supplements. */
  private requireIdle(verb: string): void {
    if ((this.detail.progress?.silence ?? Infinity) < SILENT_SPLIT)
      throw this.refusal(
        verb,
        'it is still being split. Wait for that, or stop the stage that splits it and try after 30s',
      );
  }

  private refusal(verb: string, why: string): DroverError {
    return new DroverError('DROVER_GROUP_STATE', `The group ${this.row.id} cannot be ${verb}: ${why}`);
  }
}

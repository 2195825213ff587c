import type { z } from 'zod';
import { type BatchStack, NO_BATCHES } from '../core/batch-stack.ts';
import { invalid } from '../core/errors.ts';
import { derivedId } from '../core/ids.ts';
import type { Headers } from '../core/message.ts';
import { durationOption, parseOptions } from '../core/options.ts';
import type { CompletedBy, FinishedGroup, Outbox } from '../state/store.ts';
import {
  type FailedPart,
  type Part,
  readFailedPart,
  readPart,
  reportOf,
  unpackOrigin,
} from './groups/batch-records.ts';
import { Emitter, groupOptions } from './groups/emitter.ts';
import { readRecords, type Streamed } from './groups/records.ts';
import type { Pattern } from './pattern.ts';

const gatherOptions = groupOptions.extend({
  /** Ends a batch that has made no progress for this long. Time behind a backlog or an outage does not count. */
  idle: durationOption().default(300_000),
  /** Ends it all the same after this long behind a backlog, or with no word from its split. */
  patience: durationOption().default(86_400_000),
});

export type GatherOptions = z.input<typeof gatherOptions>;

interface BatchOutcome {
  /** The indexes of the parts that were filtered out. */
  readonly dropped: readonly number[];
  /** The indexes of the parts that nothing has been heard of. */
  readonly missing: readonly number[];
  /** `batch`: every part is accounted for. `aborted`: the input failed part way through its split. `force`: an operator ended it. */
  readonly completedBy: Extract<CompletedBy, 'batch' | 'idle' | 'aborted' | 'force'>;
  /** It holds parts that came after their batch had ended. */
  readonly supplementary: boolean;
}

/** What became of a split's parts. Every list is in split order. */
export interface Batch<Body> extends BatchOutcome {
  readonly parts: readonly Part<Body>[];
  readonly failed: readonly FailedPart[];
}

/** A batch whose parts stay in the store until they are iterated. */
export interface StreamedBatch<Body> extends BatchOutcome {
  readonly parts: Streamed<Part<Body>>;
  readonly failed: Streamed<FailedPart>;
}

export const gather: Pattern<'gather'> = async ({ id: step, batch: name, options }, next, tools) => {
  const { idle, patience, ...emission } = parseOptions(gatherOptions, options, 'gather', tools.settings);
  const outbox = (await tools.store()).batches(name);
  const hasBacklog = tools.backlogCheck(name);
  const every = Math.ceil(Math.min(5000, idle / 4));

  const tick = async (): Promise<number> => {
    const backlog = (await outbox.count()).open > 0 && (await hasBacklog(every));
    return outbox.tick({ idle, patience: Math.max(patience, idle), longestStep: 2 * every, backlog });
  };
  const describe = (group: FinishedGroup) => {
    const { headers, outer } = unpackOrigin(group.origin);
    const id = derivedId('batch', group.key, group.supplementary ? group.id : '');
    const batches = group.supplementary ? asExtra(outer, id) : outer;
    const body = () => readBatch(outbox, group, emission.stream);
    return {
      id,
      headers,
      batches,
      body,
      partHeaders: (most: number) => readPartHeaders(outbox, group, most),
    };
  };
  const emitter = new Emitter({ ...emission, step, outbox, deadlines: { every, tick }, describe }, tools);
  tools.feed(emitter, next);

  return async (exchange) => {
    exchange.step = step;
    const { batches, message, context } = exchange;
    if (batches.at(-1)?.name !== name) throw invalid(`The message is not a part of the batch '${name}'`);
    if (emitter.crowded) await emitter.waitForRoom();
    const counted = await outbox.report(reportOf('parts', batches, message, message.body));
    if (!counted) context.log.debug({ step }, 'The part has been counted before');
    exchange.batches = NO_BATCHES;
    exchange.ended = 'absorbed';
  };
};

/** The first emission has taken this place in the outer batch, so a supplement must not look like a repeat of it. */
function asExtra(outer: BatchStack, extra: string): BatchStack {
  const part = outer.at(-1);
  return part ? outer.with(-1, { ...part, extra }) : outer;
}

/** Those that failed come first, since they are what a trace is searched for. */
async function readPartHeaders(outbox: Outbox, group: FinishedGroup, most: number): Promise<Headers[]> {
  const lists = await Promise.all(
    (['failed', 'parts'] as const).map((list) => outbox.read(group, list, 0, most)),
  );
  return lists
    .flat()
    .slice(0, most)
    .map((record) => readPart(record).headers);
}

async function readBatch(outbox: Outbox, group: FinishedGroup, stream: boolean): Promise<object> {
  const { missing, completedBy, supplementary } = group;
  return {
    parts: await readRecords({ outbox, group, stream }, 'parts', readPart),
    failed: await readRecords({ outbox, group, stream }, 'failed', readFailedPart),
    dropped: await readRecords({ outbox, group, stream: false }, 'dropped', Number),
    missing,
    completedBy,
    supplementary,
  };
}

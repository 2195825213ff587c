import { DroverError } from '../../core/errors.ts';
import { bodyTooLarge, limits } from '../../core/limits.ts';
import type { FinishedGroup, Outbox, RecordList } from '../../state/store.ts';

/** A group's contents, read from the store a page at a time. It can be iterated again while the route runs. */
export interface Streamed<Item> extends AsyncIterable<Item> {
  readonly length: number;
}

const PAGE = 500;

/** One list of a finished group, as a stream or as an array. */
export async function readRecords<Item>(
  { outbox, group, stream }: { outbox: Outbox; group: FinishedGroup; stream: boolean },
  list: RecordList,
  decode: (record: string) => Item,
): Promise<Streamed<Item> | Item[]> {
  const length = group.counts[list];
  async function* pages(): AsyncGenerator<Item[]> {
    for (let from = 0, size = 0; from < length;) {
      const records = await outbox.read(group, list, from, PAGE);
      if (records.length === 0)
        throw new DroverError('DROVER_STATE_LOST', `The store has lost records of the group ${group.id}`);
      size = records.reduce((sum, record) => sum + record.length, size);
      if (!stream && size > limits.bodySize) throw bodyTooLarge('The group', 'Give its step stream: true');
      from += records.length;
      yield records.map(decode);
    }
  }
  if (stream) {
    return {
      length,
      async *[Symbol.asyncIterator]() {
        for await (const page of pages()) yield* page;
      },
    };
  }
  const items: Item[] = [];
  for await (const page of pages()) items.push(...page);
  return items;
}

import { bodyTooLarge, limits } from '../../core/limits.ts';
import type { FinishedGroup, Outbox, RecordList } from '../../state/store.ts';

/** A group's contents, read from the store a page at a time. It can be iterated again while the route runs. */
export interface Streamed<Item> extends AsyncIterable<Item> {
  readonly length: number;
}

/** In records. A page shrinks to about `PAGE_SIZE` characters once they are seen to be large. */
const [FIRST_PAGE, LONGEST_PAGE] = [100, 500];
const PAGE_SIZE = 4 * 1024 ** 2;

/** One list of a finished group, as a stream or as an array. */
export async function readRecords<Item>(
  { outbox, group, stream }: { outbox: Outbox; group: FinishedGroup; stream: boolean },
  list: RecordList,
  decode: (record: string) => Item,
): Promise<Streamed<Item> | Item[]> {
  const length = group.counts[list];
  async function* pages(): AsyncGenerator<Item[]> {
    for (let from = 0, page = FIRST_PAGE, size = 0; from < length;) {
      const records = await outbox.read(group, list, from, page);
      size = records.reduce((sum, record) => sum + record.length, size);
      if (!stream && size > limits.bodySize) throw bodyTooLarge('The group', 'Give its step stream: true');
      from += page;
      page = Math.min(Math.ceil((PAGE_SIZE * from) / size), LONGEST_PAGE);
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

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
    for (let from = 0; from < length; from += PAGE)
      yield (await outbox.read(group, list, from, PAGE)).map(decode);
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

import { describe, expect, it, onTestFinished, vi } from 'vitest';
import type { BatchStore, FinishedGroup, Outbox, RecordList, StateStore } from '../../shared/state/store.ts';
import { range, unique } from '../support/basics.ts';
import { until } from '../support/until.ts';

const LONG = 600_000;

export async function contentsOf(outbox: Outbox, group: FinishedGroup) {
  const read = (list: RecordList) => outbox.read(group, list, 0, 10_000);
  const { key, completedBy, supplementary, missing, origin } = group;
  return {
    key,
    completedBy,
    supplementary,
    missing,
    origin,
    parts: await read('parts'),
    failed: await read('failed'),
    dropped: await read('dropped'),
  };
}

/** Emits every group that is ready. */
export async function emitAll(outbox: Outbox, remember = LONG) {
  const emitted = [];
  for (const group of await outbox.claim(1000, LONG)) {
    emitted.push(await contentsOf(outbox, group));
    await outbox.finish(group, remember);
  }
  return emitted;
}

export const report = (
  store: BatchStore,
  index: number,
  list: RecordList = 'parts',
  extra?: string,
  batch = 'b',
) =>
  store.report({
    batch,
    index,
    list,
    extra,
    record: `${list[0]}${index}${extra ?? ''}`,
    origin: () => 'stand-in',
  });

/** What every state store must do. Each call of `dial` is another replica's view of the same state. */
export function storeConformance(name: string, dial: () => Promise<StateStore>): void {
  async function connect() {
    const store = await dial();
    onTestFinished(() => store.close());
    return store;
  }
  const entry = (number: number, options: object = {}) => ({
    key: 'k',
    messageId: `m${number}`,
    record: `${number}`,
    ...options,
  });
  const aggregates = async () => (await connect()).aggregates(unique());
  const ticksUntilReady = (outbox: Outbox, tick: () => Promise<number>) =>
    until(async () => (await tick(), (await outbox.count()).ready > 0));

  describe(`aggregates, on ${name}`, () => {
    it('ends a group by size or predicate, says which, and starts the next', async () => {
      const store = await aggregates();
      const heard = vi.fn();
      store.watch(heard);
      for (const number of range(3)) await store.add(entry(number, { size: 3 }));
      await store.add(entry(3, { key: 'other', size: 3 }));
      await store.add(entry(4, { size: 3, endedBy: 'predicate' }));

      expect(heard).toHaveBeenCalledTimes(2);
      expect(await store.count()).toEqual({ open: 1, ready: 2, emitting: 0, abandoned: 0, parked: 0 });
      expect(await emitAll(store)).toMatchObject([
        { key: 'k', completedBy: 'size', parts: ['0', '1', '2'] },
        { key: 'k', completedBy: 'predicate', parts: ['4'] },
      ]);
    });

    it.each([
      ['idle', { idle: 30, age: LONG }],
      ['age', { idle: LONG, age: 30 }],
    ])('ends a group by %s, and no other', async (completedBy, limits) => {
      const store = await aggregates();
      await store.add(entry(0, { key: 'patient', idle: LONG }));
      await store.add(entry(1, limits));
      await ticksUntilReady(store, () => store.tick());
      expect(await emitAll(store)).toMatchObject([{ key: 'k', completedBy, parts: ['1'] }]);
      expect(await store.tick()).toBeGreaterThan(LONG / 2);
    });

    it('keeps the order of messages that come together, and gives each its own answer', async () => {
      const store = await aggregates();
      const numbers = range(300).map((at) => (at % 3 === 2 ? at - 1 : at));
      const large = (number: number) => `${number}`.padEnd(number % 50 === 0 ? 300_000 : 0);
      const added = await Promise.all(
        numbers.map((number) => store.add(entry(number, { size: 100, record: large(number) }))),
      );

      expect(added).toEqual(numbers.map((_, at) => at % 3 !== 2));
      const groups = await emitAll(store);
      expect(groups.map(({ parts }) => parts.length)).toEqual([100, 100]);
      expect(groups.flatMap(({ parts }) => parts.map(Number))).toEqual([...new Set(numbers)]);
    });

    it('moves the idle deadline with each message', async () => {
      const store = await aggregates();
      await store.add(entry(0, { idle: 60_000 }));
      expect(await store.tick()).toBeLessThanOrEqual(60_000);
      await store.add(entry(1, { idle: LONG }));
      expect(await store.tick()).toBeGreaterThan(60_000);
    });

    it('counts a message once: while its group is open, and until it is forgotten', async () => {
      const store = await aggregates();
      expect([await store.add(entry(0)), await store.add(entry(0))]).toEqual([true, false]);
      await store.add(entry(1, { endedBy: 'predicate' }));
      await emitAll(store, 30);
      await store.add(entry(2, { endedBy: 'predicate' }));
      await emitAll(store, LONG);

      await until(async () => (await store.tick(), store.add(entry(0))));
      expect(await store.add(entry(2))).toBe(false);
    });

    it('counts each message once when three replicas add all of them', async () => {
      const group = unique();
      const replicas = await Promise.all(range(3).map(async () => (await connect()).aggregates(group)));
      await Promise.all(
        replicas.flatMap((replica) => range(1000).map((number) => replica.add(entry(number, { size: 100 })))),
      );
      const emitted = (await Promise.all(replicas.map((replica) => emitAll(replica)))).flat();
      expect(emitted).toHaveLength(10);
      expect(emitted.flatMap(({ parts }) => parts.map(Number)).sort((a, b) => a - b)).toEqual(range(1000));
    });
  });

  describe(`emission, on ${name}`, () => {
    async function finished(size = 1) {
      const store = await aggregates();
      for (const number of range(size)) await store.add(entry(number, { size }));
      return store;
    }

    it('leases a group to one emitter, and reads it in pages', async () => {
      const store = await finished(5);
      const [group] = await store.claim(9, LONG);
      expect(group).toMatchObject({ attempt: 1, crashes: 0, counts: { parts: 5, failed: 0, dropped: 0 } });
      expect([await store.claim(9, LONG), await store.reclaim(LONG)]).toEqual([[], undefined]);
      expect([await store.read(group!, 'parts', 2, 2), await store.read(group!, 'parts', 4, 2)]).toEqual([
        ['2', '3'],
        ['4'],
      ]);
    });

    it('passes an abandoned group on with its id, counts the crash, and shuts the first emitter out', async () => {
      const store = await finished();
      const [first] = await store.claim(1, 10);
      await until(async () => (await store.count()).abandoned === 1);
      const second = await store.reclaim(LONG);
      expect(second).toMatchObject({ id: first!.id, crashes: 1, attempt: 1 });

      expect(await store.renew(first!, LONG)).toBe(false);
      await expect(store.read(first!, 'parts', 0, 9)).rejects.toMatchObject({ code: 'DROVER_LEASE_LOST' });
      await store.postpone(first!, 0, 2);
      await store.park(first!, { stage: '', step: '', error: '', code: '', attempts: 1 });
      await store.finish(first!, LONG);
      expect(await store.count()).toMatchObject({ emitting: 1, ready: 0, parked: 0 });
      expect(await store.read(second!, 'parts', 0, 9)).toEqual(['0']);
    });

    it('keeps a lease that is renewed', async () => {
      const store = await finished();
      const [group] = await store.claim(1, 10);
      await until(async () => (await store.count()).abandoned === 1);
      expect(await store.renew(group!, LONG)).toBe(true);
      expect(await store.reclaim(LONG)).toBeUndefined();
    });

    it('offers a postponed group again after its delay, and never a parked one', async () => {
      const store = await finished();
      await store.postpone((await store.claim(1, LONG))[0]!, 20, 2);
      const again = await until(async () => (await store.claim(1, LONG))[0]);
      expect(again).toMatchObject({ attempt: 2, crashes: 0 });
      await store.park(again, { stage: 's', step: 'map1', error: 'no', code: 'ERROR', attempts: 2 });
      await store.add(entry(7, { size: 1 }));
      await store.postpone((await store.claim(1, LONG))[0]!, LONG, 2);

      expect(await store.claim(9, LONG)).toEqual([]);
      expect(await store.count()).toEqual({ open: 0, ready: 0, emitting: 1, abandoned: 0, parked: 1 });
    });
  });

  describe(`batches, on ${name}`, () => {
    const watch = (options: object = {}) => ({
      idle: 30,
      patience: LONG,
      longestStep: LONG,
      backlog: false,
      ...options,
    });
    async function opened(size?: number) {
      const store = (await connect()).batches(unique());
      await store.open('b', 'owner', 'origin');
      if (size !== undefined) await store.seal('b', size);
      return store;
    }
    /** Ticks for several times `idle`, and fails if that ends a batch. */
    async function outlastsIdle(store: BatchStore, options: object = {}) {
      const end = Date.now() + 150;
      await until(async () => (await store.tick(watch(options)), Date.now() > end));
      expect(await store.count()).toMatchObject({ open: 1, ready: 0 });
    }

    it('ends when every part is accounted for, with each list in split order', async () => {
      const store = await opened();
      for (const index of [10, 2, 9, 0, 1, 6, 7]) await report(store, index);
      await Promise.all([
        report(store, 8, 'failed'),
        report(store, 3, 'failed'),
        report(store, 4, 'dropped'),
      ]);
      await store.seal('b', 11);
      expect(await emitAll(store)).toEqual([]);
      await report(store, 5);

      const parts = ['p0', 'p1', 'p2', 'p5', 'p6', 'p7', 'p9', 'p10'];
      expect(await emitAll(store)).toEqual([
        {
          key: 'b',
          origin: 'origin',
          completedBy: 'batch',
          supplementary: false,
          missing: [],
          parts,
          failed: ['f3', 'f8'],
          dropped: ['d4'],
        },
      ]);
    });

    it('ends at the seal if the parts were first, or there are none', async () => {
      const store = await opened();
      await report(store, 0);
      await store.seal('b', 1);
      expect(await emitAll(store)).toMatchObject([{ parts: ['p0'] }]);
      expect(await emitAll(await opened(0))).toMatchObject([{ parts: [], completedBy: 'batch' }]);
    });

    it('lets a success override a failure, and nothing override a success', async () => {
      const store = await opened(3);
      const lists: RecordList[] = ['failed', 'failed', 'parts', 'parts', 'failed', 'dropped'];
      const counted = [];
      for (const list of lists) counted.push(await report(store, 0, list));
      expect(counted).toEqual([true, false, true, false, false, false]);
      for (const list of ['failed', 'dropped'] as const) await report(store, 1, list);
      await report(store, 2);
      expect(await emitAll(store)).toMatchObject([{ parts: ['p0', 'p2'], failed: [], dropped: ['d1'] }]);
    });

    it('ignores a repeat of the split, or of a part, after it has ended', async () => {
      const store = await opened(1);
      await report(store, 0);
      await emitAll(store);
      expect(await store.open('b', 'owner', 'origin')).toBe(1);
      expect(await report(store, 0)).toBe(false);
      await store.seal('b', 1);
      expect(await store.count()).toMatchObject({ open: 0, ready: 0 });
    });

    it('tells a rerun how far the split had come', async () => {
      const store = await opened();
      await store.advance('b', 700);
      await store.advance('b', 300);
      expect(await store.open('b', 'owner', 'origin')).toBe(700);
    });

    it('ends when idle, names the missing parts, and gives them a supplement', async () => {
      const store = await opened(4);
      await report(store, 1);
      await ticksUntilReady(store, () => store.tick(watch()));
      await report(store, 3);
      expect(await emitAll(store)).toMatchObject([
        { completedBy: 'idle', parts: ['p1'], missing: [0, 2, 3] },
      ]);

      await ticksUntilReady(store, () => store.tick(watch()));
      expect(await emitAll(store)).toMatchObject([
        { supplementary: true, completedBy: 'idle', parts: ['p3'], missing: [0, 2], origin: 'origin' },
      ]);
      await report(store, 2);
      await report(store, 0, 'failed');
      expect(await emitAll(store)).toMatchObject([
        { supplementary: true, completedBy: 'batch', parts: ['p2'], failed: ['f0'], missing: [] },
      ]);
    });

    it('gathers replayed failures in one supplement, which ends when they are all there', async () => {
      const store = await opened(2);
      await Promise.all([report(store, 0, 'failed'), report(store, 1, 'failed')]);
      await emitAll(store);
      await report(store, 1);
      expect(await emitAll(store)).toEqual([]);
      await report(store, 0);
      expect(await emitAll(store)).toMatchObject([
        { supplementary: true, completedBy: 'batch', parts: ['p0', 'p1'] },
      ]);
    });

    it('gives a supplement to a part whose batch is forgotten', async () => {
      const store = await opened(1);
      await report(store, 0);
      await emitAll(store, 20);
      await until(() => report(store, 0));
      await ticksUntilReady(store, () => store.tick(watch()));
      expect(await emitAll(store)).toMatchObject([
        { supplementary: true, completedBy: 'idle', parts: ['p0'], origin: 'stand-in' },
      ]);
    });

    it('keeps an addition to a part apart from the part', async () => {
      const store = await opened(2);
      await report(store, 0);
      expect([await report(store, 0, 'parts', 'x'), await report(store, 0, 'parts', 'x')]).toEqual([
        true,
        false,
      ]);
      await report(store, 1);
      const emitted = (await emitAll(store)).map(({ supplementary, parts }) => [supplementary, parts]);
      expect(emitted).toEqual([
        [false, ['p0', 'p1']],
        [true, ['p0x']],
      ]);
    });

    it('is not idle while it is being split', async () => {
      const store = await opened();
      await report(store, 0);
      await outlastsIdle(store);
    });

    it('is not idle behind a backlog, until its patience ends', async () => {
      const store = await opened(1);
      await outlastsIdle(store, { backlog: true });
      await ticksUntilReady(store, () => store.tick(watch({ backlog: true, patience: 60 })));
      expect(await emitAll(store)).toMatchObject([{ completedBy: 'idle', missing: [0] }]);
    });

    it('is not idle while a stage reports a stall, which a shorter one does not end', async () => {
      const [store, other] = [await opened(1), await opened(1)];
      await store.stall(LONG);
      await store.stall(1);
      await outlastsIdle(store);
      await other.stall(1);
      await ticksUntilReady(other, () => other.tick(watch()));
    });

    it('does not count the time for which nobody watched', async () => {
      const store = await opened(1);
      await store.tick(watch({ longestStep: 5 }));
      const end = Date.now() + 100;
      await until(() => Date.now() > end);
      expect(await store.tick(watch({ longestStep: 5 }))).toBeGreaterThanOrEqual(25);
      expect(await store.count()).toMatchObject({ open: 1, ready: 0 });
    });

    it('ends as aborted when its splitter is given up, once the parts that were sent are in', async () => {
      const store = await opened();
      await store.advance('b', 2);
      await report(store, 0);
      await store.abandon('someone else');
      await store.abandon('owner');
      await report(store, 2);
      expect(await emitAll(store)).toEqual([]);
      await report(store, 1);
      expect(await emitAll(store)).toMatchObject([{ completedBy: 'aborted', parts: ['p0', 'p1', 'p2'] }]);

      expect(await store.open('b', 'owner', 'origin')).toBe(2);
      await report(store, 3);
      await store.seal('b', 4);
      expect(await emitAll(store)).toMatchObject([
        { supplementary: true, completedBy: 'batch', parts: ['p3'] },
      ]);
    });

    it('ends as aborted when its splitter stays silent past the patience', async () => {
      const store = await opened();
      await report(store, 0);
      await ticksUntilReady(store, () => store.tick(watch({ patience: 40 })));
      expect(await emitAll(store)).toMatchObject([{ completedBy: 'aborted', parts: ['p0'] }]);
    });
  });
}

import { describe, expect, it, onTestFinished } from 'vitest';
import type { Outbox, StateStore } from '../../shared/state/store.ts';
import { collect, range, unique } from '../support/basics.ts';
import { until } from '../support/until.ts';
import { emitAll, report } from './store.ts';

const LONG = 600_000;
const FAILURE = { stage: 's', step: 'to1', error: 'Away', code: 'ERROR', attempts: 5 };

const open = (outbox: Outbox) => collect(outbox.list('open'));
const only = async (outbox: Outbox) => (await open(outbox))[0]!;
async function parkNext(outbox: Outbox) {
  const [group] = await outbox.claim(1, LONG);
  await outbox.park(group!, FAILURE);
  return group!.id;
}

/** What the operators' commands need of every store. */
export function deskConformance(name: string, dial: () => Promise<StateStore>): void {
  async function connect() {
    const store = await dial();
    onTestFinished(() => store.close());
    return store;
  }
  const entry = (number: number, more: object = {}) => ({
    key: 'k',
    messageId: `m${number}`,
    record: `[${number}]`,
    ...more,
  });

  describe(`operating the groups of ${name}`, () => {
    it.each(['aggregates', 'batches', 'sequences'] as const)(
      'knows the age of the oldest of its open %s',
      async (kind) => {
        const store: any = (await connect())[kind](unique());
        const waiting = { position: 5, first: 0, gap: LONG, capacity: 9, remember: LONG };
        const begin = (key: string) =>
          kind === 'batches'
            ? store.open(key, 'owner', 'origin')
            : store.add(entry(0, { key, messageId: key.repeat(32), ...waiting }));
        const idOf = async (key: string) => (await open(store)).find((group) => group.key === key)!.id;
        expect(await store.oldestOpen()).toBe(0);
        await begin('a');
        await until(async () => (await store.oldestOpen()) >= 30);
        const secondAt = Date.now();
        await begin('b');
        expect(await store.oldestOpen()).toBeGreaterThanOrEqual(30);

        await store.drop(await idOf('a'), 'open', LONG);
        expect(await store.oldestOpen()).toBeLessThanOrEqual(Date.now() - secondAt);
        await until(() => store.oldestOpen());
        await store.complete(await idOf('b'));
        await emitAll(store);
        expect(await store.oldestOpen()).toBe(0);
      },
    );

    it('lists every open aggregate, shows one in its order, and ends it once', async () => {
      const store = (await connect()).aggregates(unique());
      await Promise.all(range(700).map((number) => store.add(entry(number, { key: `key${number}` }))));
      for (const [number, order] of [
        [1000, 'b'],
        [1001, 'a'],
        [1002, 'c'],
      ] as const)
        await store.add(entry(number, { order }));
      const groups = await open(store);
      expect(new Set(groups.map(({ key }) => key)).size).toBe(701);

      const { id } = groups.find(({ key }) => key === 'k')!;
      expect(await store.inspect(id, 2)).toMatchObject({
        state: 'open',
        counts: { parts: 3 },
        records: { parts: ['[1001]', '[1000]'] },
        missing: [],
      });
      expect([
        await store.complete(id),
        await store.complete(id),
        await store.drop(id, 'open', LONG),
      ]).toEqual([true, false, false]);
      expect(await collect(store.list('finished'))).toMatchObject([{ id, state: 'ready' }]);
      expect(await emitAll(store)).toMatchObject([
        { key: 'k', completedBy: 'force', parts: ['[1001]', '[1000]', '[1002]'] },
      ]);
      expect([await store.inspect(id, 1), await store.complete(id), await store.revive(id)]).toEqual([
        undefined,
        false,
        false,
      ]);
    });

    it('drops an open aggregate, whose messages still count as seen', async () => {
      const store = (await connect()).aggregates(unique());
      await store.add(entry(1, { idle: 1 }));
      expect(await store.drop((await only(store)).id, 'open', LONG)).toBe(true);
      expect([await store.add(entry(1)), await store.add(entry(2, { size: 1 }))]).toEqual([false, true]);
      await store.tick();
      expect(await emitAll(store)).toMatchObject([{ parts: ['[2]'] }]);
    });

    it('revives a parked group whole, with its id and all its attempts, or drops it', async () => {
      const store = (await connect()).aggregates(unique());
      await store.add(entry(1, { size: 1 }));
      await store.postpone((await store.claim(1, LONG))[0]!, 0, 5);
      const id = await parkNext(store);
      expect(await collect(store.list('parked'))).toMatchObject([{ id, state: 'parked', failure: FAILURE }]);
      expect([await store.revive(id), await store.revive(id)]).toEqual([true, false]);

      const [again] = await store.claim(1, LONG);
      expect(again).toMatchObject({ id, attempt: 1, completedBy: 'size', counts: { parts: 1 } });
      expect([(await store.inspect(id, 1))?.state, await store.drop(id, 'parked', LONG)]).toEqual([
        'emitting',
        false,
      ]);
      await store.park(again!, FAILURE);
      expect(await store.drop(id, 'parked', LONG)).toBe(true);
      expect(await store.count()).toEqual({ open: 0, ready: 0, emitting: 0, abandoned: 0, parked: 0 });
    });

    it("shows a batch's progress and what it lacks, and ends it with that", async () => {
      const store = (await connect()).batches(unique());
      await store.open('b', 'owner', 'origin');
      await Promise.all([report(store, 0), report(store, 2, 'failed'), report(store, 4, 'dropped')]);
      expect((await only(store)).progress).toEqual({ reported: 3, silence: expect.any(Number) });
      await store.seal('b', 8);
      const { id } = await only(store);
      expect(await store.inspect(id, 4)).toEqual({
        id,
        key: 'b',
        state: 'open',
        age: expect.any(Number),
        origin: 'origin',
        supplementary: false,
        counts: { parts: 1, failed: 1, dropped: 1 },
        progress: { reported: 3, size: 8 },
        records: { parts: ['p0'], failed: ['f2'] },
        missing: [1, 3, 5, 6],
      });
      await store.complete(id);
      expect((await store.inspect(id, 9))?.missing).toEqual([1, 3, 5, 6, 7]);
      expect(await emitAll(store)).toMatchObject([{ completedBy: 'force', missing: [1, 3, 5, 6, 7] }]);

      await report(store, 1);
      await store.complete((await only(store)).id);
      expect(await emitAll(store)).toMatchObject([
        { supplementary: true, completedBy: 'force', parts: ['p1'] },
      ]);
    });

    it.each(['complete', 'drop'] as const)('can %s a batch whose split has died', async (action) => {
      const store = (await connect()).batches(unique());
      await store.open('b', 'owner', 'origin');
      await report(store, 1);
      expect(await store[action]((await only(store)).id, 'open', LONG)).toBe(true);
      expect(await emitAll(store)).toMatchObject(
        action === 'drop' ? [] : [{ completedBy: 'aborted', missing: [0] }],
      );
      expect([await open(store), await report(store, 1), await report(store, 0)]).toEqual([[], false, true]);
      expect(await emitAll(store)).toMatchObject([{ supplementary: true, origin: 'origin', parts: ['p0'] }]);
    });

    it("skips a sequence's gap, drops what waits in it, and runs a revived message outside it", async () => {
      const store = (await connect()).sequences(unique());
      const add = (position: number) =>
        store.add({
          key: 'k',
          position,
          messageId: `${position}`.padStart(32),
          record: `[${position}]`,
          first: 1,
          gap: LONG,
          capacity: 9,
          remember: LONG,
        });
      for (const position of [3, 4, 9]) await add(position);
      expect(await store.inspect('k', 2)).toMatchObject({
        id: 'k',
        next: 1,
        counts: { parts: 3 },
        records: { parts: ['[3]', '[4]'] },
      });
      expect([await store.complete('k'), await store.complete('k')]).toEqual([true, false]);

      const parked = await parkNext(store);
      const [fourth] = await store.claim(1, LONG);
      await add(5);
      await store.revive(parked);
      // The fourth is still out, so the fifth must not follow the third.
      expect([await emitAll(store), await emitAll(store)]).toMatchObject([[{ origin: '[3]' }], []]);
      await store.finish(fourth!, LONG);
      expect(await emitAll(store)).toMatchObject([{ origin: '[5]' }]);
      expect(await store.drop('k', 'open', LONG)).toBe(true);
      expect(await open(store)).toEqual([]);
      await add(6);
      expect(await emitAll(store)).toMatchObject([{ origin: '[6]', completedBy: 'sequence' }]);
    });

    it('keeps the last texts of a series, each once', async () => {
      const recent = (await connect()).recent(unique());
      for (const text of 'abcdc') await recent.add(text, 3, LONG);
      expect(await recent.read()).toEqual(['b', 'd', 'c']);
    });
  });
}

import { describe, expect, it, onTestFinished } from 'vitest';
import { derivedId } from '../../shared/core/ids.ts';
import type { Tick } from '../../shared/state/coordination.ts';
import type { StateStore } from '../../shared/state/store.ts';
import { range, unique } from '../support/basics.ts';
import { until } from '../support/until.ts';
import { emitAll } from './store.ts';

const LONG = 600_000;

/** What every state store must do for the patterns that hold across replicas. A call made twice is one whose reply was lost. */
export function coordinationConformance(name: string, dial: () => Promise<StateStore>): void {
  async function connect() {
    const store = await dial();
    onTestFinished(() => store.close());
    return store;
  }

  describe(`${name}: notes`, () => {
    it('keeps the last text, the empty one too, until it is removed or its time is up', async () => {
      const store = await connect();
      const notes = store.notes(unique());
      await Promise.all([
        notes.write('a', 'first', LONG),
        notes.write('b', '', LONG),
        notes.write('c', 'brief', 1),
      ]);
      await notes.write('a', 'Grüße', LONG);
      expect([await notes.read('a'), await notes.read('b'), await store.notes(unique()).read('a')]).toEqual([
        'Grüße',
        '',
        undefined,
      ]);
      await notes.remove('a');
      expect(await notes.read('a')).toBeUndefined();
      await until(async () => (await notes.read('c')) === undefined);
    });
  });

  describe(`${name}: marks`, () => {
    it('has one holder of a key, and then remembers who did it', async () => {
      const marks = (await connect()).marks(unique());
      const claim = (token: string, message = token) => marks.claim('k', token, message, LONG);
      expect([await claim('a'), await claim('a'), await claim('b')]).toEqual(['claimed', 'claimed', 'busy']);
      await marks.release('k', 'b');
      expect([
        await claim('b'),
        await marks.renew('k', 'b', LONG),
        await marks.renew('k', 'a', LONG),
      ]).toEqual(['busy', false, true]);
      await marks.finish('k', 'a', LONG);
      await marks.release('k', 'a');
      expect([await claim('c', 'a'), await claim('b'), await marks.renew('k', 'a', 1)]).toEqual([
        'repeat',
        'duplicate',
        false,
      ]);
    });

    it('frees a key that is released, whose lease runs out, or that is forgotten', async () => {
      const marks = (await connect()).marks(unique());
      const taken = (token: string, lease: number) =>
        until(async () => (await marks.claim('k', token, token, lease)) === 'claimed');
      await taken('a', LONG);
      await marks.release('k', 'a');
      expect(await marks.claim('k', 'b', 'b', 20)).toBe('claimed');
      await taken('c', LONG);
      expect(await marks.renew('k', 'b', LONG)).toBe(false);
      await marks.finish('k', 'c', 20);
      await taken('d', LONG);
    });
  });

  describe(`${name}: permits`, () => {
    async function permitsOf(limit: number) {
      const permits = (await connect()).permits(unique());
      const take = (token: string, wanted: number, more = {}) =>
        permits.take({ key: 'k', limit, wanted, token, duration: LONG, turn: LONG, ...more });
      return {
        permits,
        take,
        granted: async (...args: Parameters<typeof take>) => (await take(...args)).granted,
      };
    }

    it('grants up to the limit for each key, and again as permits stop counting', async () => {
      const { permits, take, granted } = await permitsOf(3);
      expect([
        await granted('a', 2),
        await granted('a', 2),
        await granted('b', 2),
        await granted('c', 9, { key: 'other' }),
      ]).toEqual([2, 2, 1, 3]);
      expect((await take('d', 1)).wait).toBeGreaterThan(LONG / 2);
      await permits.hold('k', ['a:1'], 0);
      expect(await granted('e', 3)).toBe(1);
      await permits.hold('k', ['a:2', 'b:1'], 20);
      expect(await until(async () => (await granted(unique(), 3)) || undefined)).toBe(2);
    });

    it('serves a starved replica first', async () => {
      const { permits, granted } = await permitsOf(1);
      await granted('a', 1);
      await granted('b', 1, { starved: 'slow' });
      await permits.hold('k', ['a:1'], 0);
      expect([
        await granted('c', 1),
        await granted('d', 1, { starved: 'other' }),
        await granted('e', 1, { starved: 'slow' }),
      ]).toEqual([0, 0, 1]);
    });
  });

  describe(`${name}: a schedule`, () => {
    const by = (token: string, lease = LONG, grace = LONG) => ({ token, lease, grace });

    it('gives a tick to one holder, and the next only after it', async () => {
      const schedule = (await connect()).schedule(unique());
      const first = { at: 1000, count: 1, attempt: 1, crashes: 0 };
      expect([await schedule.claim(by('a'), 1000), await schedule.claim(by('a'), 1000)]).toMatchObject([
        first,
        first,
      ]);
      await schedule.finish(by('b'), 5);
      expect(await schedule.claim(by('b'), 1000)).toBeGreaterThan(LONG / 2);
      await schedule.postpone(by('a'), 0, 2);
      expect(await schedule.claim(by('b'), 0)).toMatchObject({ ...first, attempt: 2 });
      for (const next of [2000, 3000]) await schedule.finish(by('b'), next);
      expect(await schedule.claim(by('c'), 0)).toMatchObject({ ...first, at: 2000, count: 2 });
      await schedule.finish(by('c'), undefined);
      expect(await schedule.claim(by('d'), 0)).toBe(Infinity);
    });

    it('can be begun as over', async () => {
      const schedule = (await connect()).schedule(unique());
      expect([await schedule.claim(by('a'), Infinity), await schedule.claim(by('b'), 0)]).toEqual([
        Infinity,
        Infinity,
      ]);
    });

    it("gives a dead holder's tick to another, and counts the crash", async () => {
      const schedule = (await connect()).schedule(unique());
      await schedule.claim(by('a', 20), 1000);
      const tick = await until(async () =>
        schedule.claim(by('b'), 0).then((reply) => typeof reply === 'object' && reply),
      );
      expect(tick).toMatchObject({ at: 1000, crashes: 1 } satisfies Partial<Tick>);
      expect([await schedule.renew(by('a')), await schedule.renew(by('b'))]).toEqual([false, true]);
    });
  });

  describe(`${name}: a stored body`, () => {
    it('is whole or absent, is written once, and goes after its release', async () => {
      const body = (await connect()).body(unique());
      const chunk = Buffer.from(range(256));
      await body.write('short', 1, chunk, LONG);
      expect([await body.seal('short', 2, 'x', LONG), await body.label()]).toEqual([undefined, undefined]);
      for (const draft of ['first', 'second'])
        await body.write(draft, 0, draft === 'first' ? chunk : Buffer.from('no'), LONG);
      for (const draft of ['first', 'first', 'second'])
        expect(await body.seal(draft, 1, draft, LONG)).toBe('first');
      expect([await body.read(0), await body.read(1)]).toEqual([chunk, undefined]);
      await body.release(20);
      await body.release(LONG);
      await until(async () => (await body.label()) === undefined);
    });

    it('may be empty', async () => {
      expect(await (await connect()).body(unique()).seal('draft', 0, 'empty', LONG)).toBe('empty');
    });
  });

  describe(`${name}: sequences`, () => {
    async function sequences(options = {}) {
      const store = (await connect()).sequences(unique());
      const add = (position: number, id = `${position}`) =>
        store.add({
          key: 'k',
          position,
          messageId: derivedId(id),
          record: `r${position}`,
          first: 1,
          gap: LONG,
          capacity: 100,
          remember: LONG,
          ...options,
        });
      const drain = async () => {
        const out: string[] = [];
        for (let groups; (groups = await emitAll(store)).length > 0;)
          out.push(groups.map(({ origin, completedBy }) => `${origin} ${completedBy}`).join('+'));
        return out;
      };
      return { store, add, drain };
    }

    it('lets one out at a time, in order, also past one that is parked', async () => {
      const { store, add, drain } = await sequences();
      expect([await add(3), await add(3), await add(5), await drain()]).toEqual([
        'added',
        'duplicate',
        'added',
        [],
      ]);
      await add(1);
      await add(2);
      const [first, ...others] = await store.claim(9, LONG);
      await store.park(first!, { stage: 's', step: 's', error: 'e', code: 'c', attempts: 1 });
      expect([others, await drain()]).toEqual([[], ['r2 sequence', 'r3 sequence']]);
      await add(2, 'again');
      expect([await drain(), await store.count()]).toMatchObject([['r2 late'], { open: 1, parked: 1 }]);
    });

    it('skips a gap when it is due, and keeps large positions exact', async () => {
      const { store, add, drain } = await sequences({ gap: 20, first: undefined });
      const large = Number.MAX_SAFE_INTEGER - 2;
      await add(large);
      await until(async () => (await store.tick(), (await store.count()).ready));
      await add(large + 1);
      expect([await drain(), (await store.count()).open]).toEqual([
        [`r${large} gap`, `r${large + 1} sequence`],
        0,
      ]);
    });

    it('at its capacity skips the gap, and takes only what comes before the last', async () => {
      const { add, drain } = await sequences({ capacity: 2 });
      for (const position of [3, 4, 7]) await add(position);
      expect([await add(8), await add(5)]).toEqual(['full', 'added']);
      expect(await drain()).toEqual(['r3 gap', 'r4 sequence', 'r5 sequence']);
    });
  });

  describe(`${name}: aggregates`, () => {
    const entry = (number: number, options: object) => ({
      key: 'k',
      messageId: `m${number}`,
      record: `[${number}]`,
      ...options,
    });

    it('reads a group in its order, also one that began without', async () => {
      const store = (await connect()).aggregates(unique());
      for (const [number, order] of ['t62', 't6161', 't61', 't62'].entries())
        await store.add(entry(number, { order, size: 4 }));
      for (const [number, order] of [
        [4, undefined],
        [5, 't61'],
      ] as const)
        await store.add(entry(number, { order, size: 2 }));
      expect((await emitAll(store)).map(({ parts }) => parts.join(''))).toEqual(['[2][1][0][3]', '[4][5]']);
    });

    it('ends groups at an interval, and all of them when forced', async () => {
      const store = (await connect()).aggregates(unique());
      await store.add(entry(-1, { interval: 20, idle: LONG }));
      await until(async () => (await store.tick(), (await store.count()).ready));
      await Promise.all(range(700).map((number) => store.add(entry(number, { key: `k${number}` }))));
      await store.endAll();
      const reasons = (await emitAll(store)).map(({ completedBy }) => completedBy);
      expect(reasons).toEqual(['interval', ...range(700).map(() => 'force')]);
    });
  });
}

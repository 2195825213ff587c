import { bytes, Reject, route, Throttled, type Ticket } from 'drover';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { sortKey } from '../../shared/patterns/groups/order.ts';
import { collect, failing, hang, range, started } from '../support/basics.ts';
import { latch } from '../support/until.ts';

const START = Date.UTC(2030, 0, 1);
const numbers = route('r').from<number>('queue:in');
const objects = route('r').from<any>('queue:in');

describe('throttle', () => {
  const stamped = (b: any) =>
    b.map(({ body }: any, { now }: any) => `${body}@${now() - START}`).to('queue:out');

  it('passes a rate for each key, in order', async () => {
    const t = await started([
      route('r')
        .from<string>('queue:in')
        .throttle({ rate: 2, by: ({ body }) => body[0] })
        .pipe(stamped),
    ]);
    await t.feed('queue:in', 'a1', 'a2', 'a3', 'b1', 'a4', 'a5');
    await t.clock.advance('3s');
    expect((await t.bodies('queue:out')).sort()).toEqual([
      'a1@0',
      'a2@0',
      'a3@1000',
      'a4@1000',
      'a5@2000',
      'b1@0',
    ]);
  });

  it('counts a rolling window, across the steps that share a name', async () => {
    const shared = (name: string) =>
      route(name).from(`queue:${name}`).throttle({ rate: 2, per: '10s', name: 'api' }).pipe(stamped);
    const t = await started([shared('a'), shared('b')]);
    await t.feed('queue:a', 1);
    await t.clock.advance('9s');
    await t.feed('queue:b', 2, 3, 4);
    await t.clock.advance('20s');
    expect(await t.bodies('queue:out')).toEqual(['1@0', '2@9000', '3@10000', '4@19000']);
  });

  it('limits how many are at work, past its lease, and frees the place of one that fails', async () => {
    const t = await started([
      numbers.throttle({ concurrency: 2, lease: '1s' }).validate('${body} != 0').delay('3s').pipe(stamped),
    ]);
    await t.feed('queue:in', ...range(5));
    await t.clock.advance('10s');
    expect(await t.bodies('queue:out')).toEqual(['1@3000', '2@3000', '3@6000', '4@6000']);
  });

  it('frees the place of one that hangs, when its unit times out', async () => {
    const t = await started([
      route('r')
        .from<number>('queue:in', { timeout: '5s' })
        .retry({ attempts: 1 })
        .throttle({ concurrency: 1 })
        .tap(({ body }) => body || hang())
        .to('queue:out'),
    ]);
    await t.send('queue:in', 0);
    await t.clock.advance('3s');
    await t.send('queue:in', 1);
    await t.clock.advance('3s');
    expect([await t.bodies('queue:out'), await t.bodies('queue:in.dead')]).toEqual([[1], [0]]);
  });

  it('can fail the excess at once', async () => {
    const t = await started([
      numbers
        .throttle({ rate: 1, reject: true })
        .onError(Throttled, (b) => b.map(() => 'busy'), { handled: true }),
    ]);
    expect(await Promise.all([t.request('queue:in', 1), t.request('queue:in', 2)])).toEqual([1, 'busy']);
  });
});

describe('idempotent', () => {
  const byOrder = objects.idempotent({ by: '${body.order}', remember: '1m' });

  it('passes a key once, until it is forgotten, and rejects a message with none', async () => {
    const t = await started([byOrder.map(({ body }) => body.n).to('queue:out')]);
    await t.feed('queue:in', { order: 1, n: 1 }, { order: 1, n: 2 }, { order: 2, n: 3 }, {});
    await t.clock.advance('1m');
    await t.feed('queue:in', { order: 1, n: 4 });
    expect([await t.bodies('queue:out'), await t.errors('queue:in')]).toEqual([
      [1, 3, 4],
      [expect.stringContaining("'by' gave undefined")],
    ]);
  });

  it.each<[string, (b: any) => any]>([
    ['a step', (b) => b.tap(failing(undefined, 1))],
    ['a tap', (b) => b.wireTap((tap: any) => tap.delay(10).tap(failing(undefined, 1)))],
  ])('does not count a run in which %s failed', async (_, failsOnce) => {
    const t = await started([numbers.idempotent().to('queue:runs').pipe(failsOnce)]);
    await t.feed('queue:in', 1);
    await t.clock.advance('5s');
    expect(await t.bodies('queue:runs')).toEqual([1, 1]);
  });

  it('keeps a duplicate while the first is at work, with no attempt used, and runs it if that fails', async () => {
    const { open, opened } = latch();
    const t = await started([
      byOrder
        .retry({ attempts: 1 })
        .tap(({ body }) => body.first && opened.then(failing(new Reject('No'))))
        .to('queue:out'),
    ]);
    await t.send('queue:in', { order: 1, first: true });
    await t.send('queue:in', { order: 1 });
    await t.clock.advance('1m');
    expect(await t.bodies('queue:out')).toEqual([]);
    open();
    await t.clock.advance('2s');
    expect([await t.bodies('queue:out'), await t.errors('queue:in')]).toEqual([[{ order: 1 }], ['No']]);
  });

  it('can mark duplicates in place of skipping them', async () => {
    const t = await started([
      numbers
        .idempotent({ by: '${body}', skipDuplicate: false })
        .map(({ properties }) => properties.duplicate),
    ]);
    expect([await t.request('queue:in', 1), await t.request('queue:in', 1)]).toEqual([false, true]);
  });

  it('with a block, runs that until it has succeeded, and not again when the route is retried', async () => {
    const charge = failing(undefined, 1);
    const t = await started([
      numbers
        .idempotent((b) => b.wireTap((tap) => tap.tap(charge)))
        .tap(failing(undefined, 2))
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 1);
    await t.clock.advance('1m');
    expect([charge.calls, await t.bodies('queue:out')]).toEqual([2, [1]]);
  });
});

describe('resequence', () => {
  const shown = (b: any) =>
    b.map(({ body, headers }: any) => `${body} ${headers.drover_completed_by}`).to('queue:out');

  it('lets each key out in order, and counts a message once', async () => {
    const t = await started([
      route('r')
        .from<string>('queue:in')
        .resequence({ by: ({ body }) => body[0], position: ({ body }) => body.slice(1), first: 1 })
        .to('queue:out'),
    ]);
    for (const body of ['a3', 'b2', 'a2', 'a2', 'a1', 'a1']) await t.send('queue:in', body, { id: body });
    await t.idle();
    expect(await t.bodies('queue:out')).toEqual(['a1', 'a2', 'a3']);
  });

  it('skips a gap after a while, and lets a latecomer out at once', async () => {
    const t = await started([numbers.resequence({ position: '${body}', gap: '10s' }).pipe(shown)]);
    await t.feed('queue:in', 6, 5, 9);
    await t.clock.advance('9s');
    expect(await t.bodies('queue:out')).toEqual([]);
    await t.clock.advance('1s');
    await t.feed('queue:in', 7, 10, 1.5);
    expect(await t.bodies('queue:out')).toEqual(['5 gap', '6 sequence', '9 gap', '7 late', '10 sequence']);
    expect(await t.bodies('queue:in.dead')).toEqual([1.5]);
  });

  it('holds later ones behind a retry, and goes on past one that is parked', async () => {
    const t = await started([
      numbers
        .resequence({ position: '${body}', first: 0 })
        .tap(failing(undefined, 2))
        .validate('${body} != 1')
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 2, 1, 0);
    await t.clock.advance('5s');
    expect(await t.bodies('queue:out')).toEqual([0, 2]);
    expect(t.logs.filter(({ keptIn }) => String(keptIn).includes('parked'))).toHaveLength(1);
  });

  it('waits for no gap at its capacity, and holds back what has no room', async () => {
    const t = await started([
      numbers.resequence({ position: '${body}', gap: '1h', capacity: 2 }).delay('1s').to('queue:out'),
    ]);
    await t.feed('queue:in', ...range(6));
    await t.clock.advance('10s');
    expect(await t.bodies('queue:out')).toEqual(range(6));
  });
});

describe('claimCheck', () => {
  const fetching = route('fetch').from<Ticket<any>>('queue:tickets').claimCheck('fetch', { remember: '1m' });

  it('sends a small ticket in place of a value, and forgets the value some time after its use', async () => {
    const big = { text: 'é'.repeat(300_000), at: new Date(0) };
    const got: unknown[] = [];
    const t = await started([
      numbers
        .map(() => big)
        .claimCheck('store')
        .to('queue:tickets')
        .to('queue:copies'),
      fetching.tap(({ body }) => got.push(body)),
    ]);
    await t.feed('queue:in', 1);
    const [ticket] = await t.bodies('queue:copies');
    expect(ticket).toEqual({ claim: expect.stringMatching(/^\w{32}$/), bytes: expect.any(Number) });
    await t.feed('queue:tickets', ticket);
    await t.clock.advance('1m');
    await t.feed('queue:tickets', ticket, { claim: 'a}b' });
    expect(got).toEqual([big, big]);
    expect((await t.errors('queue:tickets')).sort()).toEqual([
      expect.stringContaining('is not in the store'),
      expect.stringContaining('not a ticket'),
    ]);
  });

  it('keeps a stream as a stream, and keeps the body of a dead letter', async () => {
    const source = {
      async *[Symbol.asyncIterator]() {
        yield await Promise.resolve(Buffer.alloc(600_000, 1));
        yield Buffer.from([2]);
      },
    };
    let chunks: Buffer[] = [];
    const t = await started([
      numbers
        .map(() => source)
        .marshal(bytes())
        .claimCheck('store')
        .to('queue:tickets'),
      fetching.tap(failing(new Reject('Not yet'), 1)).tap(async ({ body }) => (chunks = await collect(body))),
    ]);
    await t.feed('queue:in', 1);
    await t.clock.advance('2m');
    await t.feed('queue:tickets', ...(await t.bodies('queue:tickets.dead')));
    expect(chunks.map(({ length }) => length)).toEqual([262_144, 262_144, 75_712, 1]);
  });
});

describe('aggregate', () => {
  const shown = (b: any) =>
    b.map(({ body, headers }: any) => `${body} ${headers.drover_completed_by}`).to('queue:out');

  it('ends all groups at each interval', async () => {
    const t = await started([numbers.aggregate({ by: ({ body }) => body % 2, interval: '1m' }).pipe(shown)]);
    await t.feed('queue:in', 1);
    await t.clock.advance('59s');
    await t.feed('queue:in', 2, 3);
    await t.clock.advance('1s');
    expect(await t.bodies('queue:out')).toEqual(['1,3 interval', '2 interval']);
  });

  it('orders by an expression, with ties as they came', async () => {
    const t = await started([
      objects
        .aggregate({ until: '${body.n} == -1', orderBy: '${body.n}' })
        .map(({ body }) => body.map(({ v }) => v).join(''))
        .to('queue:out'),
    ]);
    for (const body of [
      { n: '10', v: 'd' },
      { n: 9, v: 'b' },
      { v: '?' },
      { n: '9', v: 'c' },
      { n: -1, v: 'a' },
    ])
      await t.feed('queue:in', body);
    expect([await t.bodies('queue:out'), await t.bodies('queue:in.dead')]).toEqual([['abcd'], [{ v: '?' }]]);
  });

  it('has sort keys that sort as their values do', () => {
    const value = fc.oneof(
      fc.double({ noNaN: true }),
      fc.bigInt({ min: -(2n ** 64n), max: 2n ** 64n }),
      fc.bigInt({ min: 2n ** 60n, max: 2n ** 60n + 9n }),
    );
    fc.assert(
      fc.property(value, value, (a, b) => sortKey(a) < sortKey(b) === a < b),
      { seed: 4, numRuns: 5000 },
    );
  });

  it('is forced by a header', async () => {
    const t = await started([
      numbers.aggregate({ by: ({ body }) => body % 2, forceHeader: 'flush' }).pipe(shown),
    ]);
    const flushes = [null, null, 'group', null, 'all', null, 'all-inclusive', 'now'];
    for (const [body, flush] of flushes.entries())
      await t.send('queue:in', body, { headers: { flush } }).then(() => t.idle());
    expect((await t.bodies('queue:out')).sort()).toEqual(['0,2 force', '1,3 force', '5 force', '6 force']);
    expect(await t.bodies('queue:in.dead')).toEqual([7]);
  });
});

import { fleet, resource, route } from 'drover';
import { simulate, type TestFleet } from 'drover/testing';
import { describe, expect, it } from 'vitest';
import { range } from '../../support/basics.ts';

const numbers = route('r').from<number>('queue:in');
const of = (...routes: any[]) => fleet({ name: 'f', routes });
const messageOf = (promise: Promise<unknown>) =>
  promise.then(
    () => 'It passed',
    (error: unknown) => (error as Error).message,
  );
const sending = (bodies: unknown[], expectations: (t: TestFleet) => unknown) => async (t: TestFleet) => {
  expectations(t);
  await t.start();
  for (const body of bodies) await t.send('queue:in', body);
};

describe('a route that charges twice on redelivery', () => {
  const charge = (b: any) => b.to('https://bank.test/charges').to('queue:paid');
  const chargesOnce = async (t: TestFleet) => {
    const ledger = new Map<unknown, unknown>();
    t.mock('https://bank.test/*').reply(({ headers, body }) => ledger.set(headers.key ?? Symbol(), body));
    await sending([10, 20], () => t.mock('queue:paid').expectBodiesInAnyOrder(10, 20))(t);
    await t.assertSatisfied();
    if (ledger.size !== 2) throw new Error(`The bank has ${ledger.size} charges`);
  };

  it('is found, told in the fewest faults, and repeated from its seed', async () => {
    const first = await messageOf(simulate(of(charge(numbers)), chargesOnce, { faults: ['crash'] }));
    const seed = Number(/Repeat it with \{ seed: (\d+) \}/.exec(first)![1]);
    expect(first).toMatch(
      /^The test fails at seed \d+, with 1 fault\.[^]*sends to https:\/\/bank[^]*\n! r crashes before [^]*takes message-\d again[^]*The bank has \d charges$/,
    );
    expect(await messageOf(simulate(of(charge(numbers)), chargesOnce, { faults: ['crash'], seed }))).toBe(
      first,
    );
  });

  it('is found at the first crash that shows it', async () => {
    const test = sending([10], (t) => t.mock('https://bank.test/*').expectCount(1));
    expect(
      (await messageOf(simulate(of(charge(numbers)), test, { everyCrash: true }))).split('\n').slice(0, 11),
    ).toEqual([
      'The test fails at crash 2 of 4, with 1 fault. Repeat it with { everyCrash: true }.',
      '',
      '  r takes message-1',
      '  r, step to1, sends to https://bank.test/charges',
      '! r crashes before step to2, for message-1',
      '  r takes message-1 again',
      '  r, step to1, sends to https://bank.test/charges',
      '  r, step to2, sends to queue:paid',
      '  r acknowledges message-1',
      '',
      'The mock of https://bank.test/*: expected 1 message, but received 2',
    ]);
  });

  it('is not mended by idempotent alone, which a crash can come before', async () => {
    const guarded = of(numbers.idempotent((b) => b.to('https://bank.test/charges')).to('queue:paid'));
    await simulate(guarded, chargesOnce, { faults: ['duplicate', 'reorder'] });
    await expect(simulate(guarded, chargesOnce, { everyCrash: true })).rejects.toThrow(
      /! r crashes[^]*The bank has 3 charges/,
    );
  });

  it('passes once it gives the bank its id', async () => {
    const mended = of(charge(numbers.setHeader('key', '${id}')));
    const { runs, faults } = await simulate(mended, chargesOnce, { seeds: 200, replicas: 2 });
    expect([runs, Object.values(faults).every((count) => count > 50)]).toEqual([200, true]);
    expect((await simulate(mended, chargesOnce, { everyCrash: true })).faults.crash).toBe(8);
  });
});

describe('a simulation', () => {
  it.each<[string, any, string]>([
    ['reorder', (m: any) => m.expectBodies(0, 1, 2), '! in delivers message-'],
    ['duplicate', (m: any) => m.expectCount(3), '! in gets message-'],
  ])('finds a route that cannot take a %s', async (fault, expectation, story) => {
    await expect(
      simulate(
        of(numbers.to('mock:out')),
        sending(range(3), (t) => expectation(t.mock('mock:out'))),
        { faults: [fault as any] },
      ),
    ).rejects.toThrow(story);
  });

  it('keeps the order that a concurrency of 1 promises, through crashes too', async () => {
    const ordered = of(route('r').from('queue:in', { concurrency: 1 }).to('queue:out'));
    expect(
      (
        await simulate(
          ordered,
          sending(range(4), (t) => t.mock('queue:out').expectBodies(...range(4))),
        )
      ).faults.reorder,
    ).toBe(0);
  });

  it('shows what seda: loses', async () => {
    const lossy = of(numbers.to('seda:s'), route('s').from('seda:s').to('queue:out'));
    const test = sending([1], (t) => t.mock('queue:out').expectCount(1));
    await expect(simulate(lossy, test, { everyCrash: true })).rejects.toThrow('but received 0');
  });

  it('shows what a resource would have flushed when it was closed', async () => {
    let saved: unknown[] = [];
    const buffer = resource(
      () => [] as unknown[],
      (rows) => saved.push(...rows),
    );
    const test = async (t: TestFleet) => {
      saved = [];
      await sending([1, 2], () => undefined)(t);
      await t.idle();
      await t.stop();
      expect(saved).toContain(1);
    };
    const buffering = of(numbers.uses(buffer).tap(({ body }, { use }) => use(buffer).push(body)));
    await expect(simulate(buffering, test, { everyCrash: true })).rejects.toThrow('to include 1');
  });

  it('plays out the retries of a route that cannot take a repeat', async () => {
    const seen = new Set<string>();
    const unique = of(
      numbers.tap(({ id }) => (seen.has(id) ? Promise.reject(new Error('Taken')) : seen.add(id))),
    );
    await expect(
      simulate(
        unique,
        sending([1], () => seen.clear()),
      ),
    ).rejects.toThrow(/unexpectedly dead-lettered[^]*Taken/);
  });

  it("outwaits a stage's own lease, and tells of that in the story", async () => {
    const leased = of(numbers.aggregate({ size: 1, lease: '1m' }).to('mock:out'));
    await simulate(
      leased,
      sending([1], (t) => t.mock('mock:out').expectAtLeast(1)),
      { everyCrash: true },
    );
    await expect(
      simulate(
        leased,
        sending([1], (t) => t.mock('mock:out').expectCount(1)),
        { everyCrash: true },
      ),
    ).rejects.toThrow('the clock moves 65s');
  });

  it('crashes between a write to the store and the emission, which still comes out once', async () => {
    const grouping = of(numbers.aggregate({ size: 3, orderBy: '${body}' }).to('queue:out'));
    const test = sending(range(3), (t) => t.mock('queue:out').expectBodies(range(3)));
    expect((await simulate(grouping, test, { everyCrash: true })).runs).toBe(12);
  });

  it('refuses to pass when it could make no fault, and reports a plain failure as it is', async () => {
    await expect(simulate(of(numbers), (t) => t.start(), { seeds: 3 })).rejects.toThrow('made no fault');
    await expect(simulate(of(numbers), () => Promise.reject(new Error('Plain')))).rejects.toThrow(/^Plain$/);
  });
});

describe("the engine's patterns hold under simulated faults", () => {
  const sub = route('sub')
    .from<number>('direct:sub')
    .map(({ body }) => body + 1);
  const twice = route('twice')
    .from<number>('queue:twice')
    .map(({ body }) => body * 2);
  it.each<[string, any[], (mock: any) => unknown, string?]>([
    [
      'a resequencer',
      [numbers.resequence({ position: '${body}', first: 0, gap: '1h' }).to('queue:out')],
      (m) => m.expectBodies(0, 1, 2, 3),
    ],
    [
      'an idempotent consumer',
      [numbers.idempotent().wireTap((b) => b.delay(0).to('queue:out'))],
      (m) => m.expectBodiesInAnyOrder(0, 1, 2, 3),
    ],
    [
      'a throttle, a subroutine and a request',
      [
        numbers.throttle({ concurrency: 1 }).request('direct:sub').request('queue:twice').to('queue:out'),
        sub,
        twice,
      ],
      (m) => m.expectBodiesInAnyOrder(2, 4, 6, 8),
    ],
    [
      'a claim check and a long delay',
      [numbers.claimCheck('store').delay('6s').claimCheck('fetch').to('queue:out')],
      (m) => m.expectBodiesInAnyOrder(0, 1, 2, 3),
    ],
    [
      'a handler',
      [numbers.validate('false').onError(Error, (b) => b.to('queue:out'), { handled: true })],
      (m) => m.expectBodiesInAnyOrder(0, 1, 2, 3),
    ],
    [
      'nested batches',
      [
        numbers
          .split(({ body }) => [[body], [1, 1]], { batch: 'outer' })
          .split(({ body }) => body, { batch: 'inner' })
          .loadBalance(['queue:a', 'queue:b']),
        ...['a', 'b'].map((name) => route(name).from(`queue:${name}`).to('queue:parts')),
        route('sum')
          .from<number>('queue:parts')
          .gather('inner')
          .map(({ body }) => body.parts.reduce((sum, part) => sum + part.body, 0))
          .gather('outer')
          .map(({ body }) => body.parts.map((part) => part.body).join())
          .to('queue:out'),
      ],
      (m) => m.expectBodiesInAnyOrder('0,2', '1,2', '2,2', '3,2'),
    ],
  ])('%s', async (_, routes, expectation) => {
    const test = async (t: TestFleet) => {
      await sending(range(4), () => expectation(t.spy('queue:out')))(t);
      await t.idle();
      await t.clock.advance('8s');
      await t.idle();
      await t.clock.advance('8s');
    };
    const { faults } = await simulate(of(...routes), test, { seeds: 40, replicas: 2 });
    expect(faults.crash).toBeGreaterThan(20);
  });
});

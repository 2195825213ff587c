import { Reject, route } from 'drover';
import { describe, expect, it } from 'vitest';
import { failing, hang, range, started } from '../support/basics.ts';
import { latch, until } from '../support/until.ts';

const numbers = route('r').from<number>('queue:in');
const once = numbers.retry({ attempts: 1 });
const lists = route('r').from<number[]>('queue:in');

describe('multicast', () => {
  it('gives each branch a copy, in turn, and goes on with the message as it was', async () => {
    const t = await started([
      numbers
        .multicast([
          (b) =>
            b
              .map(({ body }) => body + 1)
              .setHeader('a', 1)
              .to('queue:log'),
          (b) => b.filter(() => false),
          'queue:log',
        ])
        .to('queue:log'),
    ]);
    await t.feed('queue:in', 1);
    const sent = await t.messages('queue:log');
    expect(sent.map(({ body, headers }) => [body, headers])).toEqual([
      [2, { a: 1 }],
      [1, {}],
      [1, {}],
    ]);
    expect(new Set(sent.map(({ id }) => id)).size).toBe(3);
  });

  it('runs branches at once, and merges in their order', async () => {
    const { open, opened } = latch();
    const t = await started([
      numbers.multicast(
        [
          (b) => b.tap(() => opened).map(() => 'slow'),
          (b) => b.tap(open).map(() => 'quick'),
          (b) => b.filter(() => false),
        ],
        {
          parallel: true,
          merge: ({ body }, results) => [body, ...results],
        },
      ),
    ]);
    expect(await t.request('queue:in', 1)).toEqual([1, 'slow', 'quick', null]);
  });

  it.each([
    [false, [1]],
    [true, []],
  ])('fails after a branch has failed, with stopOnError %s', async (stopOnError, sent) => {
    const t = await started([
      once.multicast([(b) => b.tap(failing()).id('culprit'), 'queue:b'], { stopOnError }).to('queue:out'),
    ]);
    await t.feed('queue:in', 1);
    expect([await t.bodies('queue:b'), await t.bodies('queue:out')]).toEqual([sent, []]);
    expect(await t.messages('queue:in.dead')).toMatchObject([
      { headers: { drover_step: 'culprit', drover_error: 'It broke' } },
    ]);
  });

  it("retries for a branch that may yet succeed, before another's rejection counts", async () => {
    const t = await started([
      numbers.multicast([
        (b) => b.tap(failing(new Reject('No'))),
        (b) => b.tap(failing(undefined, 1)).to('queue:b'),
      ]),
    ]);
    await t.feed('queue:in', 1);
    await t.clock.advance('1s');
    expect([await t.bodies('queue:b'), await t.errors('queue:in')]).toEqual([[1], ['No']]);
  });

  it('merges what it has at the timeout, and the late branch causes nothing more', async () => {
    const { open, opened } = latch();
    let signal!: AbortSignal;
    const t = await started([
      numbers
        .multicast(
          [
            (b) => b.tap((_, context) => ((signal = context.signal), opened)).to('queue:late'),
            (b) => b.map(() => 'quick'),
          ],
          {
            parallel: true,
            timeout: '2s',
            merge: (_, results) => results,
          },
        )
        .to('queue:out'),
    ]);
    await t.send('queue:in', 1);
    await t.clock.advance('2s');
    open();
    await t.idle();
    expect([await t.bodies('queue:out'), await t.bodies('queue:late'), signal.aborted]).toEqual([
      [[null, 'quick']],
      [],
      true,
    ]);
  });

  it('fails at the timeout if no merge would learn of it', async () => {
    const t = await started([once.multicast([(b) => b.tap(hang), 'queue:b'], { timeout: '2s' })]);
    await t.send('queue:in', 1);
    await t.clock.advance('2s');
    expect(await t.errors('queue:in')).toEqual(["'multicast1' did not finish within 2s"]);
  });

  it('lets a branch aggregate while the route goes on', async () => {
    const t = await started([
      numbers.multicast([(b) => b.aggregate({ size: 2 }).to('queue:pairs')]).to('queue:out'),
    ]);
    await t.feed('queue:in', 1, 2);
    expect([await t.bodies('queue:pairs'), await t.bodies('queue:out')]).toEqual([[[1, 2]], [1, 2]]);
  });
});

describe('wireTap', () => {
  it('holds up neither the route nor its answer, only the acknowledgement', async () => {
    const { open, opened } = latch();
    const t = await started([
      route('r')
        .from<number>('queue:in', { concurrency: 1 })
        .wireTap((b) =>
          b
            .tap(() => opened)
            .map(() => 'copy')
            .to('queue:audit'),
        )
        .map(({ body }) => body + 1),
    ]);
    expect(await t.request('queue:in', 1)).toBe(2);
    await t.send('queue:in', 5);
    await t.clock.advance('1s');
    expect([await t.bodies('queue:in'), await t.bodies('queue:audit')]).toEqual([[5], []]);
    open();
    await t.idle();
    expect(await t.bodies('queue:audit')).toEqual(['copy', 'copy']);
  });

  it('fails the attempt if it fails, and the rerun repeats the ids', async () => {
    const t = await started([
      numbers.wireTap((b) => b.tap(failing(undefined, 1)).to('queue:audit')).wireTap('queue:copy'),
    ]);
    await t.feed('queue:in', 1);
    await t.clock.advance('1s');
    const ids = await t.ids('queue:copy');
    expect([await t.bodies('queue:audit'), ids]).toEqual([[1], [ids[0], ids[0]]]);
  });

  it('keeps a request whose tap fails after the answer', async () => {
    const t = await started([numbers.wireTap((b) => b.tap(failing()))]);
    expect(await t.request('queue:in', 1)).toBe(1);
    await t.idle();
    expect(await t.messages('queue:in.dead')).toMatchObject([
      { body: 1, headers: { drover_step: 'wireTap1' } },
    ]);
  });

  it('outlives the block that it was begun in', async () => {
    const t = await started([
      numbers.try(
        (b) =>
          b.timeout('1s', (inner) => inner.wireTap((tap) => tap.delay('3s').to('queue:audit')).tap(hang)),
        (c) => c.catch(Error, (b) => b),
      ),
    ]);
    await t.send('queue:in', 1);
    await t.clock.advance('3s');
    expect([await t.bodies('queue:audit'), await t.errors('queue:in')]).toEqual([[1], []]);
  });
});

describe('split with a block', () => {
  it('runs it per part, each with an id of its own, and goes on with the original', async () => {
    const t = await started([
      lists
        .split(
          ({ body }) => body,
          (b) => b.map(({ body, properties }) => [properties.splitIndex, body]).to('queue:parts'),
        )
        .to('queue:out'),
    ]);
    await t.feed('queue:in', [7, 7], []);
    expect(await t.bodies('queue:parts')).toEqual([
      [0, 7],
      [1, 7],
    ]);
    expect(new Set(await t.ids('queue:parts')).size).toBe(2);
    expect(await t.bodies('queue:out')).toEqual(expect.arrayContaining([[7, 7], []]));
  });

  it('merges chunks in order, with no more at once than it is told', async () => {
    let [running, most] = [0, 0];
    const t = await started([
      lists.split(
        ({ body }) => body,
        (b) =>
          b
            .tap(() => (most = Math.max(most, ++running)))
            .delay(({ body }) => 10 - body[0]!)
            .tap(() => running--),
        { chunk: 2, concurrency: 2, merge: (_, chunks) => chunks },
      ),
    ]);
    const reply = t.request('queue:in', range(7));
    await t.clock.advance('1s');
    expect([await reply, most]).toEqual([[[0, 1], [2, 3], [4, 5], [6]], 2]);
  });

  it.each([
    [false, [0, 2]],
    [true, [0]],
  ])('fails its input after a part has failed, with stopOnError %s', async (stopOnError, sent) => {
    const t = await started([
      lists.split(
        ({ body }) => body,
        (b) => b.validate('${body} != 1').to('queue:parts'),
        { stopOnError },
      ),
    ]);
    await t.feed('queue:in', range(3));
    expect([await t.bodies('queue:parts'), await t.bodies('queue:in.dead')]).toEqual([sent, [range(3)]]);
  });

  it('chunks a stream for a batch too', async () => {
    const t = await started([
      lists
        .split(({ body }) => new Set(body), { chunk: 2, batch: 'b' })
        .gather('b')
        .map(({ body }) => body.parts.map((part) => part.body))
        .to('queue:out'),
    ]);
    await t.feed('queue:in', range(3));
    expect(await t.bodies('queue:out')).toEqual([[[0, 1], [2]]]);
  });
});

describe('a part of a batch', () => {
  const split = lists.split(({ body }) => body, { batch: 'b' });
  const gathered = route('end')
    .from<number>('queue:parts')
    .gather('b')
    .map(({ body }) => ({
      parts: body.parts.map((part) => part.body),
      dropped: body.dropped,
      failed: body.failed.map(({ error }) => error),
    }))
    .to('queue:out');
  const odd = split.filter('${body} != 0');

  it.each<[string, any[]]>([
    ['a branch of a multicast', [odd.wireTap('queue:audit').multicast(['queue:audit', 'queue:parts'])]],
    [
      'blocks',
      [
        odd.try(
          (b) => b.timeout('1s', (i) => i.retryInPlace((r) => r.to('queue:parts'))),
          (c) => c.finally((b) => b.to('queue:audit')),
        ),
      ],
    ],
    [
      'a fallback',
      [
        odd.circuitBreaker((b) => b.tap(failing()).to('queue:parts'), {
          fallback: (b) => b.to('queue:parts'),
        }),
      ],
    ],
    [
      'a load balancer',
      [odd.loadBalance(['queue:parts', 'queue:side']), route('side').from('queue:side').to('queue:parts')],
    ],
    [
      'a subroutine',
      [
        split.to('direct:s'),
        route('s').from('direct:s').filter('${body} != 0').tap(failing(undefined, 1)).to('queue:parts'),
      ],
    ],
    ['a long delay', [odd.delay('10m').to('queue:parts')]],
    ['a throttle', [odd.throttle({ rate: 1, per: '6m' }).idempotent().to('queue:parts')]],
    [
      'a handler',
      [
        odd
          .tap(failing(new Reject('No')))
          .to('queue:parts')
          .onError(Reject, (b) => b.to('queue:parts'), { handled: true }),
      ],
    ],
  ])('reaches its gather through %s', async (_, routes) => {
    const t = await started([...routes, gathered]);
    await t.feed('queue:in', range(3));
    await t.clock.advance('11m');
    expect(await t.bodies('queue:out')).toEqual([{ parts: [1, 2], dropped: [0], failed: [] }]);
  });

  it('has failed in its batch when a handler keeps it', async () => {
    const t = await started([
      split.validate('${body} != 0', 'Zero').to('queue:parts').onError(Reject, { handled: true }),
      gathered,
    ]);
    await t.feed('queue:in', range(2));
    await until(async () => (await t.bodies('queue:out')).length);
    expect(await t.bodies('queue:out')).toEqual([{ parts: [1], dropped: [], failed: ['Zero'] }]);
  });

  it.each<[string, any[]]>([
    ['would arrive twice', [split.multicast(['queue:parts', 'queue:parts'])]],
    ['would arrive twice', [split.loop((b) => b.to('queue:parts'), { times: 2 })]],
    ['works on a copy', [split.wireTap('queue:parts')]],
    [
      'works on a copy',
      [
        split.split(
          () => [1],
          (b) => b.to('queue:parts'),
        ),
      ],
    ],
    ['would absorb', [split.resequence({ position: '${body}' }).to('queue:parts')]],
    ['a crash would lose them', [split.to('seda:s'), route('s').from('seda:s').to('queue:parts')]],
    ['only a handler that is handled', [split.to('queue:parts').onError(Error, (b) => b.to('queue:parts'))]],
  ])('is refused a way where: %s (%#)', async (problem, routes) => {
    await expect(started([...routes, gathered])).rejects.toThrow(problem);
  });
});

// Patterns in each other's company: what one holds must follow the fate of the block or the caller that it is in.
import { onError, Reject, route, Timeout, Unavailable } from 'drover';
import { describe, expect, it } from 'vitest';
import { systemClock } from '../../shared/core/clock.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { failing, hang, range, started } from '../support/basics.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';

const r = route('r').from<any>('queue:in');
const once = r.retry({ attempts: 1 });
const sub = route('sub').from<any>('direct:sub');
const orElse = (c: any) => c.catch(Error, (b: any) => b);
function hangsOnce() {
  let calls = 0;
  return () => (calls++ === 0 ? hang() : undefined);
}

async function after(routes: any[], bodies: unknown[] = [1], more = {}) {
  const t = await started(routes, {}, more);
  for (const body of bodies) await t.send('queue:in', body);
  await t.clock.advance('1m');
  return t;
}

describe('a message that pollEnrich has taken goes back', () => {
  const poll = (b: any) => b.pollEnrich('queue:side');
  it.each<[string, () => any[]]>([
    [
      "if the subroutine's caller fails",
      () => [r.request('direct:sub').tap(failing(undefined, 1)).to('queue:out'), poll(sub)],
    ],
    [
      'if its block fails and is tried again',
      () => [r.retryInPlace((b) => poll(b).tap(failing(undefined, 2))).to('queue:out')],
    ],
    ['if its block is caught', () => [r.try((b) => poll(b).tap(failing()), orElse)]],
    [
      'if its branch, which took several, is too late',
      () => [r.multicast([(b) => poll(poll(poll(b))).tap(hang)], { timeout: '1s', merge: () => 0 })],
    ],
    [
      'if its branch is too late',
      () => [r.multicast([(b) => poll(b).tap(hang)], { timeout: '1s', merge: () => 0 })],
    ],
    [
      'if its merge fails, and the route goes on',
      () => [
        r.pollEnrich('queue:side', { merge: failing(new Reject('No')) }).onError(Error, { continued: true }),
      ],
    ],
  ])('%s', async (_, routes) => {
    const t = await started([...routes(), route('maker').from('queue:unused').to('queue:out')]);
    await t.feed('queue:side', 'a', 'b', 'c');
    await t.send('queue:in', 1);
    await t.clock.advance('1m');
    expect([...(await t.bodies('queue:out')), ...(await t.bodies('queue:side'))].sort()).toEqual([
      'a',
      'b',
      'c',
    ]);
  });
});

it.each<[string, any[]]>([
  ['a request', [r.request('direct:sub'), sub.pollEnrich('queue:side')]],
  ['enrich', [r.enrich('direct:sub', {}), sub.pollEnrich('queue:side')]],
  ['a merge', [r.multicast([(b) => b.pollEnrich('queue:side')], { merge: (_, [found]) => found })]],
])('what a rerun has polled through %s does not look like a repeat', async (_, [first, ...others]) => {
  const t = await started([first.to('queue:out').tap(failing(undefined, 1)), ...others]);
  await t.feed('queue:side', 'a', 'b');
  await t.feed('queue:in', 1);
  await t.clock.advance('1s');
  expect([await t.bodies('queue:out'), new Set(await t.ids('queue:out')).size]).toEqual([['a', 'b'], 2]);
});

describe("an idempotent consumer's key", () => {
  const key = { by: '${body}' } as const;

  it('is free again when a block around it times out', async () => {
    const stalls = hangsOnce();
    const t = await after([
      r.circuitBreaker((b) => b.idempotent((c) => c.tap(stalls).to('queue:charged'), key), {
        timeout: '1s',
        fallback: (b) => b,
      }),
    ]);
    await t.feed('queue:in', 1);
    expect(await t.bodies('queue:charged')).toEqual([1]);
  });

  it('is free again when its branch has failed, though the route went on', async () => {
    const t = await after([
      once
        .multicast([(b) => b.idempotent(key).tap(failing(undefined, 1)).to('queue:out')])
        .onError(Error, { continued: true }),
    ]);
    await t.feed('queue:in', 1);
    expect(await t.bodies('queue:out')).toEqual([1]);
  });

  it('is not done in a subroutine until the caller is', async () => {
    const t = await after([
      r.request('direct:sub').tap(failing(undefined, 1)).to('queue:out'),
      sub.idempotent(key),
    ]);
    expect(await t.bodies('queue:out')).toEqual([1]);
  });

  it.each<[string, any[]]>([
    [
      'a block',
      [
        r.split(
          ({ body }) => body,
          (b) => b.idempotent(key).to('queue:out'),
        ),
      ],
    ],
    [
      'a subroutine',
      [
        r.split(
          ({ body }) => body,
          (b) => b.to('direct:sub'),
        ),
        sub.idempotent(key).to('queue:out'),
      ],
    ],
  ])('is a duplicate to the unit that holds it, in %s', async (_, routes) => {
    expect(await (await after(routes, [['a', 'a', 'b']])).bodies('queue:out')).toEqual(['a', 'b']);
  });

  it('is waited for while a branch beside it may yet fail', async () => {
    const guarded = (b: any) =>
      b.idempotent((c: any) => c.delay(10).tap(failing(undefined, 1)).to('queue:out'), key);
    const t = await after(
      [
        r.split(
          ({ body }) => body,
          (b) => b.try(guarded, orElse),
          { concurrency: 2 },
        ),
      ],
      [['a', 'a']],
    );
    expect(await t.bodies('queue:out')).toEqual(['a']);
  });

  it("is free for a second try while the first one's tap still runs", async () => {
    const t = await after([
      r.retryInPlace((b) => b.request('direct:sub').tap(failing(undefined, 1))).to('queue:out'),
      sub.idempotent(key).wireTap((b) => b.delay('1s')),
    ]);
    expect(await t.bodies('queue:out')).toEqual([1]);
  });

  it('is given up by one of two messages that each wait for the other', async () => {
    const t = await after(
      [
        once
          .split(
            ({ body }) => body,
            (b) => b.to('direct:sub'),
          )
          .to('queue:out'),
        sub.idempotent(key).delay(200),
      ],
      [
        ['a', 'b'],
        ['b', 'a'],
      ],
    );
    expect([(await t.bodies('queue:out')).length, await t.errors('queue:in')]).toEqual([2, []]);
  });

  it('ends a subroutine that calls itself with it', async () => {
    const t = await after([once.to('direct:sub'), sub.idempotent(key).to('queue:out').to('direct:sub')]);
    expect([await t.bodies('queue:out'), await t.errors('queue:in')]).toEqual([[1], []]);
  });

  it('is one of a bounded number that a message may hold', async () => {
    const t = await started([
      r.split(
        ({ body }) => range(body),
        (b) => b.idempotent(key),
        { stopOnError: true },
      ),
    ]);
    await t.feed('queue:in', 10_001);
    expect(await t.errors('queue:in')).toEqual([expect.stringContaining('10000 keys at most')]);
  });

  it('is not kept by a claim that is answered after its unit has ended', async () => {
    const servers = memoryServers(systemClock);
    const rig = await createRig(servers);
    const marks = (await servers.connectStore('', { log: undefined as any })).marks('slow');
    const [claim, release] = [marks.claim.bind(marks), marks.release.bind(marks)];
    let released = false;
    marks.claim = (...args) =>
      claim(...args).then((state) => until(() => rig.count('completed') === 1).then(() => state));
    marks.release = (...args) => release(...args).finally(() => (released = true));
    await rig.start([r.try((b) => b.timeout(1, (i) => i.idempotent((c) => c, { name: 'slow' })), orElse)]);
    await rig.send('in', 1);
    expect(await until(() => released)).toBe(true);
  });
});

describe('a throttle', () => {
  it('takes its place back from a try that has timed out', async () => {
    const stalls = hangsOnce();
    const t = await after([
      once
        .retryInPlace((b) => b.timeout('1s', (i) => i.throttle({ concurrency: 1 }).tap(stalls)))
        .to('queue:out'),
    ]);
    expect(await t.bodies('queue:out')).toEqual([1]);
  });

  it('uses up no attempt of a message that waits for longer than its timeout', async () => {
    const t = await after(
      [
        route('r')
          .from('queue:in', { timeout: '5s' })
          .retry({ attempts: 1 })
          .throttle({ rate: 1, per: '20s' })
          .to('queue:out'),
      ],
      range(3),
    );
    expect([(await t.bodies('queue:out')).sort(), await t.errors('queue:in')]).toEqual([range(3), []]);
  });
});

describe('a wire tap', () => {
  it("is not lost when the route's timeout is handled", async () => {
    const t = await after([
      route('r')
        .from('queue:in', { timeout: '1s' })
        .retry({ attempts: 1 })
        .wireTap((b) => b.delay('2s').to('queue:audit'))
        .tap(hang)
        .onError(Timeout, { handled: true }),
    ]);
    expect(await t.bodies('queue:in.dead')).toEqual([1]);
  });

  it("in a subroutine outlives its caller's block", async () => {
    const t = await after([
      once.try((b) => b.timeout('1s', (i) => i.to('direct:sub').tap(hang)), orElse),
      sub.wireTap((b) => b.delay('2s').to('queue:audit')),
    ]);
    expect([await t.bodies('queue:audit'), await t.errors('queue:in')]).toEqual([[1], []]);
  });

  it('in a subroutine outlives a call that never answers, and the timeout of the call', async () => {
    const t = await after([
      once.try((b) => b.to('direct:sub?timeout=1s'), orElse),
      sub.wireTap((b) => b.delay('2s').to('queue:audit')).tap(hang),
    ]);
    expect([await t.bodies('queue:audit'), await t.errors('queue:in')]).toEqual([[1], []]);
  });

  it('in a subroutine fails its caller with its own error, whatever that has caught', async () => {
    const t = await after([
      r.try((b) => b.to('direct:sub'), orElse),
      sub.wireTap((b) => b.delay(5).validate('false', 'No')).tap(failing()),
    ]);
    expect(await t.messages('queue:in.dead')).toMatchObject([
      { headers: { drover_error: 'No', drover_attempts: 1 } },
    ]);
  });

  it("that meets an outage is waited for, though the route's error is handled", async () => {
    const t = await after([
      r
        .wireTap((b) => b.tap(failing(new Unavailable('Away'), 1)).to('queue:audit'))
        .validate('false')
        .onError(Reject, { handled: true }),
    ]);
    expect([await t.bodies('queue:audit'), await t.errors('queue:in')]).toEqual([[1], []]);
  });

  it("does not hold up a request's error, and outlives its deadline", async () => {
    const t = await started([
      r.wireTap((b) => b.delay('3s').to('queue:audit')).tap(failing(new Reject('No'))),
    ]);
    await expect(t.request('queue:in', 1, { timeout: '1s' })).rejects.toThrow('No');
    await t.clock.advance('3s');
    expect(await t.bodies('queue:audit')).toEqual([1]);
  });

  it('has a body of its own, as a branch and a seda: route have', async () => {
    const redact = (b: any) => b.tap(({ body }: any) => delete body.user.card);
    const t = await after(
      [
        r.wireTap(redact).multicast([redact]).to('seda:s').delay(1).to('queue:out'),
        redact(route('s').from('seda:s')),
      ],
      [{ user: { card: 1 } }],
    );
    expect(await t.bodies('queue:out')).toEqual([{ user: { card: 1 } }]);
  });
});

describe('a batch', () => {
  const summed = (b: any) =>
    b
      .gather('b')
      .map(
        ({ body }: any) =>
          `${body.completedBy} ${body.parts.length} of which failed ${body.failed.length} dropped ${body.dropped.length}`,
      )
      .to('queue:out');
  const end = summed(route('end').from('queue:parts'));
  const split = r.split(() => [1], { batch: 'b' });
  const breaking = (fails: () => void) =>
    sub
      .split(
        function* () {
          yield 1;
          fails();
          yield 2;
        },
        { batch: 'b' },
      )
      .to('queue:parts');

  it.each<[string, () => any[], string]>([
    [
      "waits for the retry of a subroutine's caller",
      () => [r.to('direct:sub'), breaking(failing(new Unavailable('Away'), 1))],
      'batch 2 of which failed 0 dropped 0',
    ],
    [
      'is aborted when that caller gives up',
      () => [once.to('direct:sub'), breaking(failing())],
      'aborted 1 of which failed 0 dropped 0',
    ],
    [
      'is aborted when that caller goes on',
      () => [r.try((b) => b.to('direct:sub'), orElse), breaking(failing())],
      'aborted 1 of which failed 0 dropped 0',
    ],
    [
      'waits for a part that a subroutine sent on before it failed',
      () => [
        split.try((b) => b.to('direct:sub'), orElse),
        sub.to('queue:parts', { delay: '1s' }).tap(failing()),
      ],
      'batch 1 of which failed 0 dropped 0',
    ],
    [
      'takes a part that was sent again in place',
      () => [split.retryInPlace((b) => b.to('queue:parts').tap(failing(undefined, 1)))],
      'batch 1 of which failed 0 dropped 0',
    ],
    [
      "hears of a filtered part's failed tap",
      () => [
        split
          .wireTap((b) => b.delay(5).validate('false'))
          .filter('false')
          .to('queue:parts'),
      ],
      'batch 0 of which failed 1 dropped 0',
    ],
  ])('%s', async (_, routes, result) => {
    const t = await after([...routes(), end]);
    expect([await t.bodies('queue:out'), await t.errors('queue:parts')]).toEqual([[result], []]);
  });
});

describe('a handler', () => {
  it('has handled the message even if onCompletion fails', async () => {
    const completion = failing();
    const t = await after([
      r
        .validate('false')
        .onError(Reject, { handled: true })
        .onCompletion((b) => b.tap(completion)),
    ]);
    expect([completion.calls, await t.errors('queue:in')]).toEqual([1, []]);
  });

  it('of the fleet does not feed a route its own failures', async () => {
    const t = await after([r.validate('false'), route('alert').from('queue:errors').validate('false')], [1], {
      onError: [onError(Error, (b) => b.to('queue:errors'), { handled: true })],
    });
    expect(await t.bodies('queue:errors.dead')).toEqual([1]);
  });

  it('cannot begin units of work, which it would be asked about in turn', async () => {
    await expect(started([r.onError(Error, (b) => b.aggregate({ size: 2 }))])).rejects.toThrow(
      "has 'aggregate1' inside onError",
    );
  });

  it("can take a subroutine's timeout", async () => {
    const t = await after([
      once.to('direct:sub?timeout=1s').onError(Timeout, (b) => b.to('queue:out'), { handled: true }),
      sub.tap(hang),
    ]);
    expect(await t.bodies('queue:out')).toEqual([1]);
  });
});

it('a subroutine may split into calls of itself, with more parts than it has slots', async () => {
  const leaves = failing(undefined, 0);
  await after(
    [
      r.to('direct:sub'),
      sub
        .choice((c) => c.when('${body} == 0', (b) => b.tap(leaves).stop()))
        .split(({ body }) => body, { concurrency: 2 })
        .to('direct:sub'),
    ],
    [[[0, 0], [0], [0]]],
  );
  expect(leaves.calls).toBe(4);
});

it("a long delay keeps its source's concurrency and timeout", async () => {
  const runs = failing(undefined, 0);
  const t = await started([
    route('r')
      .from('queue:in', { timeout: '1s', concurrency: 2 })
      .retry({ attempts: 1 })
      .delay('10s')
      .tap(runs)
      .tap(hang),
  ]);
  await t.feed('queue:in', ...range(5));
  await t.clock.advance('10s');
  expect(runs.calls).toBe(2);
  await t.clock.advance('3s');
  expect(await t.errors('queue:in')).toHaveLength(5);
});

it('seda: keeps a description of a failed message that cannot be stored', async () => {
  const circular: any = { name: 'loop' };
  circular.self = circular;
  const t = await after([r.map(() => circular).to('seda:s'), route('s').from('seda:s').tap(failing())]);
  expect(await t.bodies('queue:s.dead')).toEqual([expect.stringContaining("name: 'loop'")]);
});

it('a claim check that is stored again keeps its body for the whole time', async () => {
  const t = await started([
    r.claimCheck('store').to('queue:tickets'),
    route('f').from<any>('queue:fetch').claimCheck('fetch', { remember: '1s' }),
  ]);
  const storeAndWait = () => t.send('queue:in', 'big', { id: 'same' }).then(() => t.idle());
  await storeAndWait();
  const [ticket] = await t.bodies('queue:tickets');
  await t.request('queue:fetch', ticket);
  await t.idle();
  await storeAndWait();
  await t.clock.advance('1m');
  expect(await t.request('queue:fetch', ticket)).toBe('big');
});

it('a stop does not wait for a subroutine that a later stage keeps busy', async () => {
  const rig = await createRig(memoryServers(systemClock));
  const worker = await rig.start([
    r.request('queue:work'),
    route('w').from('queue:work', { concurrency: 4 }).to('direct:sub'),
    sub.delay(({ id }) => 1 + (parseInt(id.slice(0, 2), 16) % 9)),
  ]);
  await Promise.all(range(2000).map((body) => rig.send('work', body)));
  await until(() => rig.count('completed') > 10);
  await worker.stop();
  expect([await rig.depth('work'), rig.count('released')]).toEqual([
    expect.toSatisfy((left: number) => left > 0),
    0,
  ]);
});

import { fleet, onError, Reject, route } from 'drover';
import { describe, expect, it } from 'vitest';
import { systemClock } from '../../shared/core/clock.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { failing, hang, range, started } from '../support/basics.ts';
import { createRig } from '../support/rig.ts';
import { latch, until } from '../support/until.ts';

const numbers = route('r').from<number>('queue:in');
const sub = route('sub').from<number>('direct:sub');

describe('direct:', () => {
  it('shares values and properties, and changes the message only for request', async () => {
    const t = await started([
      numbers
        .setProperty('by', 10)
        .to('direct:sub')
        .request<Map<string, number>>('direct:sub')
        .map(({ body, headers, properties }) => [body.get('n'), headers.h, properties.back]),
      sub
        .to('queue:seen')
        .setHeader('h', 1)
        .setProperty('back', 2)
        .map(({ body, properties }) => new Map([['n', body * Number(properties.by)]])),
    ]);
    expect(await t.request('queue:in', 3)).toEqual([30, 1, 2]);
    expect(new Set(await t.ids('queue:seen')).size).toBe(2);
  });

  it("throws its own error into its caller, whose policy and the fleet's handlers apply once", async () => {
    const error = new RangeError('Too far');
    const [call, seen] = [failing(error), [] as unknown[]];
    const t = await started(
      [numbers.retry({ attempts: 2 }).to('direct:sub'), sub.tap(call)],
      {},
      {
        onError: [onError(RangeError, (b, caught) => b.tap((message) => seen.push(caught(message))))],
      },
    );
    await t.feed('queue:in', 1);
    await t.clock.advance('1s');
    expect([call.calls, seen.length, seen[0] === error, await t.errors('queue:in')]).toEqual([
      2,
      1,
      true,
      ['Too far'],
    ]);
    await expect(t.request('direct:sub', 1)).rejects.toBe(error);
  });

  it('may have a policy and handlers of its own', async () => {
    const call = failing();
    const t = await started([
      numbers.request('direct:sub'),
      sub
        .retry({ attempts: 2 })
        .tap(call)
        .onError(Error, (b) => b.map(() => 'instead'), { handled: true }),
    ]);
    const reply = t.request('queue:in', 1);
    await t.clock.advance('1s');
    expect([await reply, call.calls]).toEqual(['instead', 2]);
  });

  it('is given up with its caller', async () => {
    let signal!: AbortSignal;
    const t = await started([
      numbers.retry({ attempts: 1 }).timeout('1s', (b) => b.to('direct:sub')),
      sub.tap((_, context) => ((signal = context.signal), hang())),
    ]);
    await t.send('queue:in', 1);
    await t.clock.advance('1s');
    await t.idle();
    expect([signal.aborted, await t.bodies('queue:in.dead')]).toEqual([true, [1]]);
  });

  it("lets its caller go on past its taps, whose failure is the caller's", async () => {
    const { open, opened } = latch();
    const t = await started([
      numbers.retry({ attempts: 1 }).to('direct:sub').tap(open),
      sub.wireTap((b) => b.tap(() => opened).tap(failing())),
    ]);
    await t.feed('queue:in', 1);
    expect(await t.errors('queue:in')).toEqual(['It broke']);
  });

  it('may call itself, but not for ever', async () => {
    const t = await started([
      sub.choice((c) => c.when('${body} != 0', (b) => b.map(({ body }) => body - 1).request('direct:sub'))),
    ]);
    expect(await t.request('direct:sub', 50)).toBe(0);
    await expect(t.request('direct:sub', -1)).rejects.toThrow('100 deep at most');
  });

  it('runs only in the processes that may call it, which share its groups', async () => {
    const rig = await createRig(memoryServers(systemClock));
    const routes = [
      numbers.to('direct:sub'),
      route('dynamic').from('queue:other').toD('direct:s${header.rest}'),
      sub.aggregate({ size: 2 }).to('queue:out'),
      route('unused').from('direct:unused').to('queue:{{absent}}'),
    ];
    const workers = [
      await rig.start(routes, { only: ['r'] }),
      await rig.start(routes, { only: ['dynamic'] }),
    ];
    expect(workers.map(({ stages }) => stages.map(({ name }) => name))).toEqual([
      ['r', 'sub'],
      ['dynamic', 'sub'],
    ]);
    await rig.send('in', 1);
    await rig.send('other', 1, { headers: { rest: 'ub' } });
    expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: [1, 1] }]);
  });
});

describe('seda:', () => {
  it('lets the sender go on, until it is full', async () => {
    const { open, opened } = latch();
    const t = await started([
      numbers.to('seda:work').to('queue:sent'),
      route('w')
        .from('seda:work?size=2')
        .tap(() => opened)
        .to('queue:done'),
    ]);
    for (const body of range(3)) await t.send('queue:in', body);
    await t.clock.advance('1s');
    expect(await t.bodies('queue:sent')).toEqual([0, 1]);
    open();
    await t.idle();
    expect(await t.bodies('queue:done')).toEqual(range(3));
  });

  it('sends a sender that has waited long back to the broker, with no attempt used', async () => {
    const t = await started([
      numbers.retry({ attempts: 1 }).to('seda:work'),
      route('w').from('seda:work?size=1').delay('50s', { inPlace: '1m' }).to('queue:done'),
    ]);
    await t.feed('queue:in', 1, 2);
    await t.clock.advance('2m');
    expect([await t.bodies('queue:done'), await t.errors('queue:in')]).toEqual([[1, 2], []]);
  });

  it('retries and dead-letters through the broker', async () => {
    const t = await started([
      route('w')
        .from<number>('seda:work')
        .validate('${body} > 0')
        .tap(failing(undefined, 1))
        .to('queue:done'),
    ]);
    await t.feed('seda:work', 0, 1);
    await t.clock.advance('1s');
    expect([await t.bodies('queue:done'), await t.bodies('queue:w.dead')]).toEqual([[1], [0]]);
  });

  async function filled(hold: () => Promise<unknown>) {
    const rig = await createRig(memoryServers(systemClock));
    const worker = await rig.start([
      numbers.to('seda:first'),
      route('second').from('seda:second').request('queue:echo').to('queue:out'),
      route('first').from('seda:first').tap(hold).to('seda:second'),
      route('echo').from('queue:echo'),
    ]);
    for (const body of range(20)) await rig.send('in', body);
    await until(() => rig.count('completed') === 20);
    return { rig, worker };
  }

  it('is emptied before a clean stop, while the stages that it asks still run', async () => {
    const { open, opened } = latch();
    const { rig, worker } = await filled(() => opened);
    const stopped = worker.stop();
    open();
    await stopped;
    expect(await rig.depth('out')).toBe(20);
  });

  it('leaves with the broker what a stop cannot wait for', async () => {
    const { rig, worker } = await filled(hang);
    await worker.stop(0);
    expect(await rig.depth('first.from')).toBe(20);
  });
});

it.each<[string, any[]]>([
  ["No route of the fleet reads 'direct:sbu'. Did you mean 'direct:sub'?", [numbers.to('direct:sbu'), sub]],
  ['takes no requests', [numbers.request('seda:w'), route('w').from('seda:w')]],
  ['is a subroutine. Use request', [numbers.forward('direct:sub'), sub]],
  ['cannot have forward', [sub.forward('queue:x')]],
  ["two routes that read 'direct:sub'", [sub, route('other').from('direct:sub')]],
])('stops the start with: %s', async (problem, routes) => {
  await expect(started(routes)).rejects.toThrow(problem);
});

it('is no stage of its own', () => {
  const { routes, localRoutes } = fleet({ name: 'f', routes: [numbers, sub.tap(failing(new Reject('x')))] });
  expect([routes, localRoutes].map((list) => list.map(({ name }) => name))).toEqual([['r'], ['sub']]);
});

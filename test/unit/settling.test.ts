import { Reject, route } from 'drover';
import { describe, expect, it } from 'vitest';
import { MemoryServer } from '../../shared/brokers/memory/server.ts';
import { sleep, systemClock } from '../../shared/core/clock.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { hold } from '../conformance/broker.ts';
import { range, started } from '../support/basics.ts';
import { createRig } from '../support/rig.ts';
import { latch, until } from '../support/until.ts';

const never = () => new Promise<never>(() => undefined);

describe('a message that takes its worker down', () => {
  it.each([1, 50])(
    'ends in the dead letters, and no neighbour does, with a concurrency of %i',
    async (concurrency) => {
      const rig = await createRig(memoryServers(systemClock));
      const done = new Set<number>();
      for (const number of range(40)) await rig.send('in', number);

      let deaths = 0;
      for (; rig.count('dead') === 0;) {
        // From the moment that the poison runs, nothing in this worker ever finishes.
        const state = { dead: false };
        const work = route('work')
          .from<number>('queue:in', { concurrency })
          .tap(async ({ body }) => {
            state.dead ||= body === 3;
            await Promise.resolve();
            return state.dead ? never() : done.add(body);
          });
        const worker = rig.create([work]);
        void worker.start();
        await until(() => state.dead || (rig.count('dead') > 0 && done.size === 39));
        deaths += Number(state.dead);
        await worker.stop(0);
      }

      expect(deaths).toBe(5);
      expect(await (await rig.listen('in.dead')).take(1)).toMatchObject([
        { body: 3, headers: { drover_error_code: 'DROVER_POISON' } },
      ]);
      expect(done.size).toBe(39);
    },
  );
});

describe('a suspect, which runs alone,', () => {
  const suspect = { headers: { drover_crashes: 2 } };

  it('can finish more groups than may wait', async () => {
    const rig = await createRig(memoryServers(systemClock));
    await rig.send('in.suspect', range(2000), suspect);
    await rig.start([
      route('work')
        .from<number[]>('queue:in')
        .split(({ body }) => body)
        .aggregate({ size: 1 }),
    ]);
    await until(() => rig.count('completed', 'emission') === 2000);
    expect(rig.count('retried', 'part')).toBe(0);
  });

  it('is the last to be taken when its worker is stopped', async () => {
    const rig = await createRig(memoryServers(systemClock));
    for (const number of range(5)) await rig.send('in.suspect', number, suspect);
    const entered = latch();
    const worker = rig.create([
      route('work')
        .from('queue:in')
        .tap(() => (entered.open(), never())),
    ]);
    void worker.start();
    await entered.opened;
    await worker.stop(0);
    const { take } = await hold(rig.broker, rig.spec('in.suspect'));
    expect((await take(5)).map(({ redelivered }) => redelivered)).toEqual([true, false, false, false, false]);
  });

  it('does not make the batches behind it idle', async () => {
    const t = await started([
      route('split')
        .from<number[]>('queue:in')
        .split(({ body }) => body, { batch: 'b' })
        .to('queue:work'),
      route('work')
        .from('queue:work')
        .tap(({ body }) => (body as unknown) === 'slow' && sleep(t.clock, 60_000))
        .filter(({ body }) => typeof body === 'number')
        .to('queue:join'),
      route('join')
        .from('queue:join')
        .gather('b', { idle: '10s' })
        .map(({ body }) => body.completedBy)
        .to('queue:out'),
    ]);
    await t.send('queue:work.suspect', 'slow');
    await t.clock.advance('6s');
    await t.send('queue:in', range(3));
    await t.clock.advance('30s');
    expect(await t.bodies('queue:out')).toEqual([]);
    await t.clock.advance('30s');
    expect(await t.bodies('queue:out')).toEqual(['batch']);
  });
});

describe('back-pressure', () => {
  it('never runs more than the concurrency at once', async () => {
    const server = new MemoryServer(systemClock);
    const rig = await createRig(memoryServers(systemClock, server));
    const held = latch();
    const worker = await rig.start([
      route('work')
        .from('queue:in', { concurrency: 3 })
        .tap(() => held.opened)
        .tap(() => Promise.reject(new Reject('no'))),
    ]);
    for (const number of range(10)) await rig.send('in', number);
    await until(() => !server.dispatching);
    expect([worker.stages[0]?.inFlight, await rig.depth('in')]).toEqual([3, 7]);
    held.open();
    await until(() => rig.count('dead') === 10);
  });

  it('stops taking messages while finished groups pile up', async () => {
    const rig = await createRig(memoryServers(systemClock));
    const held = latch();
    const worker = await rig.start([
      route('work')
        .from('queue:in', { concurrency: 100 })
        .aggregate({ size: 1 })
        .tap(() => held.opened),
    ]);
    for (const number of range(3000)) await rig.send('in', number);
    await until(() => worker.stages[0]?.inFlight === 116);
    expect(rig.count('completed')).toBeLessThan(1300);
    held.open();
    await until(() => rig.count('completed', 'emission') === 3000);
  });
});

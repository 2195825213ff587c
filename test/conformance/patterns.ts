import { route } from 'drover';
import { describe, expect, it } from 'vitest';
import { failing, range } from '../support/basics.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';
import type { Subject } from './subject.ts';

/** The patterns that lean on the broker. */
export function patternConformance({ name, servers, lacks }: Subject): void {
  describe(`${name}: patterns`, () => {
    it('100 messages that wait for a retry do not hold up the one behind them', async () => {
      const rig = await createRig(servers());
      const out = await rig.listen('out');
      await rig.start([
        route('r')
          .from<number>('queue:in', { concurrency: 1 })
          .tap(({ body }) => body < 100 && failing(new RangeError('Later'))())
          .to('queue:out')
          .onError(RangeError, { retry: { delay: '1h' } }),
      ]);
      for (const body of range(101)) await rig.send('in', body);
      expect([await out.take(1), rig.count('retried')]).toMatchObject([[{ body: 100 }], 100]);
    });

    it('pollEnrich takes each message once across replicas, and gives back that of a failed run', async () => {
      const rig = await createRig(servers());
      const out = await rig.listen('out');
      for (const body of range(6)) await rig.send('stock', body);
      const routes = [
        route('r')
          .from('queue:in', { concurrency: 2 })
          .retry({ delay: 50 })
          .pollEnrich('queue:stock', { timeout: '1m' })
          .tap(failing(undefined, 1))
          .to('queue:out'),
      ];
      const workers = [await rig.start(routes), await rig.start(routes)];
      for (const body of range(5)) await rig.send('in', body);
      const taken = (await out.take(5)).map(({ body }) => body);
      await until(() => rig.count('completed') === 5);
      // No replica has kept the last one for itself.
      const [left] = await (await rig.listen('stock')).take(1);
      expect([[...taken, left.body].sort(), workers.every(({ ready }) => ready)]).toEqual([range(6), true]);
    });

    it.skipIf(lacks.includes('delay'))('a long delay outlasts the replica that began it', async () => {
      const rig = await createRig(servers());
      const out = await rig.listen('out');
      const routes = [
        route('r')
          .from('queue:in')
          .map(() => new Date(0))
          .delay('1s', { inPlace: 0 })
          .map(({ body }) => body.getTime())
          .to('queue:out'),
      ];
      const first = await rig.start(routes);
      await rig.send('in', 1, { headers: { h: 1 } });
      await until(() => rig.count('completed') === 1);
      await first.stop();
      await rig.start(routes);
      expect(await out.take(1)).toMatchObject([{ body: 0, headers: { h: 1 } }]);
    });
  });
}

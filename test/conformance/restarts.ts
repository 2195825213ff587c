import { route } from 'drover';
import { describe, expect, it } from 'vitest';
import { Requester } from '../../shared/brokers/requester.ts';
import { systemClock } from '../../shared/core/clock.ts';
import type { Servers } from '../../shared/fleet/servers.ts';
import { range } from '../support/basics.ts';
import { connectTo } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';
import { drain, hold, numbered, numberOf } from './broker.ts';

type Server = Record<'start' | 'stop' | 'kill', () => Promise<void>>;

const ROUND = 1000;

/** `server` is the test's own. */
export function restartConformance(name: string, server: () => Server, servers: () => Servers): void {
  describe(`when ${name} is stopped, and later killed under load`, () => {
    it('no message vanishes, each consumer returns once, and requests are answered again', async () => {
      const rig = await createRig(servers());
      const failedOnce = new Set<number>();
      const failsOnce = (body: number) => body % 10 === 0 && failedOnce.size < failedOnce.add(body).size;
      const routes = [
        route('ask')
          .from<number>('queue:in', { concurrency: 50 })
          .retry({ delay: 500 })
          .tap(({ body }) => failsOnce(body) && Promise.reject(new Error('once')))
          .request('queue:echo', { timeout: '5s' })
          .to('topic:done'),
        route('echo').from('queue:echo'),
        route('live').from('topic:done').to('queue:out'),
        route('late').from('topic:done').to('queue:late'),
      ];
      const worker = await rig.start(routes, { only: ['ask', 'echo', 'live'] });
      const [out, late] = [await rig.listen('out'), await rig.listen('late')];
      const distinct = ({ received }: typeof out) => new Set(received.map(({ body }) => body)).size;

      const [hasty, [kept, held]] = [
        await connectTo(servers(), { callTimeout: 2000 }),
        ['kept', 'held'].map(rig.spec),
      ];
      const requester = new Requester(rig.broker, systemClock);
      const confirmed: number[] = [];
      const keep = (broker: typeof hasty, n: number) =>
        broker.send(kept!, numbered(n)).then(() => confirmed.push(n));
      for (const n of range(3)) await rig.broker.send(held!, numbered(n));
      const { deliveries } = await hold(rig.broker, held!, 1);
      const holding = () => deliveries.filter(({ lost }) => !lost).length;

      for (const [round, how] of (['stop', 'kill'] as const).entries()) {
        await keep(rig.broker, 100 * round);
        const unanswered = requester.request(rig.spec('nobody'), numbered(0), 600_000).catch(String);
        await until(async () => (await rig.depth('nobody')) > 0);
        // The first stop finds the topic's copies empty, and the broker must remember them all the same.
        if (round > 0) {
          await Promise.all(range(ROUND).map((n) => rig.send('in', n)));
          await until(() => distinct(out) > 50);
        }
        await server()[how]();
        await until(() => !worker.ready && holding() === 0);
        const sends = range(10).map((n) => keep(n % 2 ? hasty : rig.broker, 100 * round + n + 1));
        const outcomes = Promise.allSettled(sends);
        await server().start();
        await until(() => worker.ready && rig.broker.connected && holding() > 0);

        for (const outcome of await outcomes)
          if (outcome.status === 'rejected') expect(outcome.reason).toMatchObject({ name: 'Unavailable' });
        expect(await unanswered).toMatch(/^Unavailable/);
        const replies = await Promise.all(
          range(50).map((n) => requester.request(rig.spec('echo'), numbered(n), 60_000)),
        );
        expect([replies.map(numberOf), requester.pending, holding()]).toEqual([range(50), 0, 1]);
      }

      await rig.start(routes, { only: ['late'] });
      await until(() => distinct(out) === ROUND && distinct(late) === ROUND);
      expect([new Set(out.received.map(({ id }) => id)).size, await rig.depth('in.dead')]).toEqual([
        ROUND,
        0,
      ]);
      const arrived = await drain(rig.broker, kept!, confirmed.length);
      await until(() => confirmed.every((n) => arrived.includes(n)));
      await until(() => worker.connections.requests.pending === 0);
    }, 300_000);
  });
}

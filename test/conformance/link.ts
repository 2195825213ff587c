import { route } from 'drover';
import { describe, expect, it } from 'vitest';
import { Requester } from '../../shared/brokers/requester.ts';
import { systemClock } from '../../shared/core/clock.ts';
import { Unavailable } from '../../shared/core/errors.ts';
import type { Servers } from '../../shared/fleet/servers.ts';
import { collectGarbage, range, unique } from '../support/basics.ts';
import { startProxy } from '../support/proxy.ts';
import { connectTo } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { freePorts } from '../support/servers/daemon.ts';
import { until } from '../support/until.ts';
import { drain, numbered, numberOf } from './broker.ts';

const newQueue = () => ({ name: unique(), type: 'quorum' as const });

interface Quirks {
  /** Spares the wait for a dead consumer's locks. */
  readonly expireLocks?: ((queue: string) => Promise<unknown>) | undefined;
  /** Where the broker itself puts a message that has been delivered too often. */
  readonly deadQueue?: string;
}

/** How a real broker is lost and found again. `via` reaches it by another URL than `direct`. */
export function linkConformance(
  name: string,
  direct: () => string,
  via: (url: string) => Servers,
  { expireLocks, deadQueue }: Quirks = {},
): void {
  describe(`the link to ${name}`, () => {
    it('fails over to the next URL of a list, and consumes again there', async () => {
      const [first, second, [closed]] = [
        await startProxy(direct()),
        await startProxy(direct()),
        await freePorts(1),
      ];
      const rig = await createRig(via(direct()));
      const servers = via(
        [Object.assign(new URL(direct()), { port: closed }).href, first.url, second.url].join(', '),
      );
      const worker = await rig.start([route('relay').from('queue:in').to('queue:out')], { servers });
      first.goDown();
      await rig.send('in', 1);
      expect((await (await rig.listen('out')).take(1))[0]).toMatchObject({ body: 1 });
      await until(() => worker.ready);
    });

    it('rejects a send by its deadline when it is frozen or down, and works again afterwards', async () => {
      const proxy = await startProxy(direct());
      const [broker, queue] = [await connectTo(via(proxy.url), { callTimeout: 3000 }), newQueue()];
      await broker.declare(queue);
      proxy.freeze();
      await expect(broker.send(queue, numbered(0))).rejects.toMatchObject({ name: 'Unavailable' });
      expect(broker.connected).toBe(false);
      proxy.goDown();
      await expect(broker.send(queue, numbered(1))).rejects.toThrow('Cannot reach');
      proxy.comeBack();
      await until(() => broker.connected);
      await broker.send(queue, numbered(2));
      expect(await drain(broker, queue, 1)).toEqual([2]);
    });

    it('keeps nothing of 10,000 sends that failed, and confirms just those later ones that arrive', async () => {
      const proxy = await startProxy(direct());
      const [broker, queue] = [await connectTo(via(proxy.url), { callTimeout: 3000 }), newQueue()];
      await broker.declare(queue);
      proxy.freeze();
      const bodies: WeakRef<object>[] = [];
      const fails = (number: number) => {
        const message = numbered(number);
        bodies.push(new WeakRef(message.body));
        return broker.send(queue, message).then(
          () => false,
          (error: unknown) => error instanceof Unavailable,
        );
      };
      expect(await Promise.all(range(10_000).map(fails))).not.toContain(false);
      proxy.comeBack();
      await until(() => broker.connected);
      await until(() => (collectGarbage(), bodies.every((body) => !body.deref())), 'the bodies to be let go');

      const later = range(100).map((number) => 10_000 + number);
      const patient = (number: number) => until(async () => !(await fails(number)));
      await Promise.all(later.map(patient));
      const arrived = await drain(broker, queue, later.length);
      await until(() => later.every((number) => arrived.includes(number)));
      expect(new Set(arrived).size).toBe(later.length);
    });

    it('keeps a message whose consumer is dropped 25 times while it holds it', async () => {
      const [proxy, queue] = [await startProxy(direct()), newQueue()];
      const broker = await connectTo(via(proxy.url));
      const [steady, id] = [await connectTo(via(direct())), unique()];
      const found: unknown[] = [];
      const watch = (name: string) =>
        steady.consume(
          { ...queue, name },
          100,
          ({ message }) => message.id === id && found.push(numberOf(message)),
        );
      if (deadQueue) await watch(deadQueue);
      await broker.send(queue, { ...numbered(7), id });
      for (let drops = 0; drops < 25; drops++) {
        const delivery = await until(() => found.length > 0 || broker.take(queue).catch(() => undefined));
        if (delivery === true) break;
        proxy.cut();
        await until(() => delivery.lost);
        await expireLocks?.(queue.name);
      }
      await watch(queue.name);
      expect(await until(() => found[0])).toBe(7);
    });

    it('finds out by itself that an idle link is frozen', async () => {
      const proxy = await startProxy(direct());
      const broker = await connectTo(via(`${proxy.url}?heartbeat=1`), {
        callTimeout: 3000,
      });
      const consumer = await broker.consume(newQueue(), 1, () => undefined);
      proxy.freeze();
      await until(() => !consumer.active);
      proxy.comeBack();
      await until(() => consumer.active);
    });

    it('fails pending requests at once when it is cut, and serves later ones', async () => {
      const [proxy, rig] = [await startProxy(direct()), await createRig(via(direct()))];
      const broker = await connectTo(via(proxy.url));
      const requester = new Requester(broker, systemClock);
      const failure = requester
        .request(rig.spec('echo'), numbered(0), 600_000)
        .catch((error: unknown) => error);
      await until(async () => (await rig.depth('echo')) === 1);
      proxy.cut();
      expect(await failure).toMatchObject({ name: 'Unavailable' });

      await rig.start([route('echo').from('queue:echo')]);
      await until(() => broker.connected);
      expect(await requester.request(rig.spec('echo'), numbered(1), 60_000)).toMatchObject({
        body: Buffer.from('1'),
      });
      // A send whose confirmation was cut off is made again, so the first may be there twice.
      await until(() => rig.count('completed') >= 2);
    });

    it('ends the redeliveries of a message whose handler always costs the connection', async () => {
      const [proxy, rig] = [await startProxy(direct()), await createRig(via(direct()))];
      const servers = via(proxy.url);
      let runs = 0;
      const work = route('work')
        .from('queue:in')
        .retry({ crashes: 3 })
        .tap(async () => {
          runs++;
          proxy.cut();
          await until(() => !worker.ready);
        });
      const worker = await rig.start([work], { servers });
      await rig.send('in', 1);
      expect(await (await rig.listen('in.dead')).take(1)).toMatchObject([
        { headers: { drover_error_code: 'DROVER_POISON' } },
      ]);
      expect(runs).toBe(3);
    });
  });
}

import { route } from 'drover';
import { Redis } from 'ioredis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { range } from '../support/basics.ts';
import { startProxy } from '../support/proxy.ts';
import { realServers, serversOn } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { startRabbitCluster } from '../support/servers/rabbitmq.ts';
import { startRedis } from '../support/servers/redis.ts';
import { until } from '../support/until.ts';

const disposed = <T extends { dispose(): Promise<void> }>(server: T): T => {
  onTestFinished(() => server.dispose());
  return server;
};

it("a RabbitMQ of three nodes that loses its queues' leader under load loses no message, and counts none twice", async () => {
  const { nodes } = disposed(await startRabbitCluster());
  const via = (...order: number[]) => realServers({ RABBITMQ_URL: order.map((at) => nodes[at]!.url).join() });
  const rig = await createRig(via(1));
  const failedOnce = new Set<number>();
  const routes = [
    route('ask')
      .from<number>('queue:in', { concurrency: 50 })
      .retry({ delay: 500 })
      .tap(
        ({ body }) =>
          body % 10 === 0 && failedOnce.size < failedOnce.add(body).size && Promise.reject(new Error('Once')),
      )
      .request('queue:echo', { timeout: '5s' })
      .to('queue:counted'),
    route('echo').from('queue:echo'),
    route('tally').from('queue:counted').aggregate({ size: 100 }).to('queue:out'),
  ];
  // The first makes the queues, so its node leads them. The second is on a node that stays.
  const workers = [
    await rig.start(routes, { servers: via(0, 1, 2) }),
    await rig.start(routes, { servers: via(2) }),
  ];
  const stateOf = async (queue: string) => {
    const url = `${new URL(nodes[1]!.managementUrl).origin}/api/queues/%2f/${rig.prefix}${queue}`;
    const reply = await fetch(url, { headers: { authorization: `Basic ${btoa('guest:guest')}` } });
    return (await reply.json()) as any;
  };
  const first = await until(() => stateOf('in').then((state) => state.leader && state));
  expect([first.leader, first.members.length]).toEqual([nodes[0]!.node, 3]);

  const out = await rig.listen('out');
  const counted = () => [...new Map(out.received.map(({ id, body }) => [id, body])).values()].flat();
  const sends = range(2000).map((number) => rig.send('in', number));
  await until(() => counted().length >= 200);
  await nodes[0]!.kill();
  expect(counted().length).toBeLessThan(2000);
  await Promise.all([...sends, ...range(500).map((number) => rig.send('in', 2000 + number))]);

  await until(() => counted().some((number) => number >= 2000) && workers.every(({ ready }) => ready));
  await until(async () => [nodes[1]!.node, nodes[2]!.node].includes((await stateOf('in')).leader));

  // RabbitMQ 3.10 can hold retries back until the node has returned.
  await nodes[0]!.start();
  await until(() => counted().length >= 2500, 'every message', 200_000);
  expect(counted().sort((a, b) => a - b)).toEqual(range(2500));
  expect(rig.count('dead')).toBe(0);
}, 400_000);

describe('when Redis fails over to a replica that has fallen behind,', () => {
  /** Half of a group's messages come while the replica hears nothing. The last comes after it has taken over. */
  async function failOver(broker: string, replicas: string) {
    const start = async (follows?: string) => {
      const following = follows ? ['--replicaof', '127.0.0.1', new URL(follows).port] : [];
      const server = disposed(await startRedis(['--repl-diskless-sync-delay', '0', ...following]));
      const admin = new Redis(server.url).on('error', () => undefined);
      onTestFinished(() => admin.disconnect());
      if (follows)
        await until(async () => (await admin.info('replication')).includes('master_link_status:up'));
      return { ...server, admin };
    };
    const primary = await start();
    const link = await startProxy(primary.url);
    const successor = await start(link.url);
    await start(successor.url);

    const REDIS_URL = `${primary.url},${successor.url}`;
    const rig = await createRig(serversOn(broker, { REDIS_URL, REDIS_WAIT_FOR_REPLICAS: replicas }));
    const tally = route('tally')
      .from<number>('queue:in')
      .retry({ attempts: 1, delay: 100 })
      .aggregate({ until: ({ body }) => body === 10 })
      .to('queue:out');
    const worker = await rig.start([tally]);
    for (const number of range(5)) await rig.send('in', number);
    await until(() => rig.count('completed') === 5);
    await until(
      async () =>
        (await primary.admin.wait(1, 100)) === 1 && (await successor.admin.keys('*:seen')).length > 0,
    );
    await until(async () => (await successor.admin.scard((await successor.admin.keys('*:seen'))[0]!)) === 5);

    link.freeze();
    const sends = Promise.all(range(5).map((number) => rig.send('in', 5 + number)));
    const waits = async () => /cmd=wait/.test((await primary.admin.client('LIST')) as string);
    await until(async () => (replicas ? (await waits()) && (await waits()) : rig.count('completed') === 10));
    const settledEarly = rig.count('completed') - 5;
    await primary.kill();
    await until(() => !worker.ready);
    await successor.admin.replicaof('NO', 'ONE');

    await sends;
    const done = () =>
      new Set(rig.settled.flatMap(({ outcome, message }) => (outcome === 'completed' ? [message.body] : [])));
    await until(() => done().size === 10);
    await rig.send('in', 10);
    const [{ body }] = await (await rig.listen('out')).take(1);
    return { settledEarly, group: body.sort((a: number, b: number) => a - b) };
  }

  it.each(['rabbitmq', 'bullmq'])('nothing is lost on %s if Drover waits for a replica', async (broker) => {
    expect(await failOver(broker, '1')).toEqual({ settledEarly: 0, group: range(11) });
  });

  it('the last writes are lost if it does not', async () => {
    expect(await failOver('rabbitmq', '')).toEqual({ settledEarly: 5, group: [...range(5), 10] });
  });
});

it('with too few replicas, work waits, the log says why, and no repeats pile up', async () => {
  const redis = disposed(await startRedis());
  const rig = await createRig(serversOn('bullmq', { REDIS_URL: redis.url }));
  const servers = serversOn('bullmq', { REDIS_URL: redis.url, REDIS_WAIT_FOR_REPLICAS: '1' });
  await rig.start([route('relay').from('queue:in').retry({ attempts: 1 }).to('queue:out')], {
    servers,
    callTimeout: 3000,
  });
  await rig.send('in', 1);
  await until(() =>
    rig.logs.some(({ msg }) => msg.includes('0 replicas in step, and REDIS_WAIT_FOR_REPLICAS asks for 1')),
  );
  expect([rig.settled.length, await rig.depth('out')]).toEqual([0, 1]);

  disposed(await startRedis(['--replicaof', '127.0.0.1', `${redis.port}`]));
  await until(() => rig.count('completed') === 1);
  expect(rig.count('dead')).toBe(0);
});

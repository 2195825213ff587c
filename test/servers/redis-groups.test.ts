import slotOf from 'cluster-key-slot';
import { route } from 'drover';
import { afterAll, beforeAll, describe, expect, inject, it, onTestFinished } from 'vitest';
import { RedisStore } from '../../shared/state/redis/redis-store.ts';
import { coordinationConformance } from '../conformance/coordination.ts';
import { deskConformance } from '../conformance/desk.ts';
import { emitAll, storeConformance } from '../conformance/store.ts';
import { range, recordingLog, unique } from '../support/basics.ts';
import { connectTo, serversOn } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import {
  type Member,
  PASSWORD,
  type Setup,
  startRedisCluster,
  startRedisSentinels,
} from '../support/servers/redis-groups.ts';
import { until } from '../support/until.ts';

const KINDS = { 'Redis Cluster': startRedisCluster, 'Redis Sentinel': startRedisSentinels };
/** Its slot is the first primary's, which is also the one that a cluster's URL names. */
const BULLMQ_PREFIX = '{b}';

let cluster: Awaited<ReturnType<typeof startRedisCluster>>;
let watched: Awaited<ReturnType<typeof startRedisSentinels>>;
beforeAll(async () => {
  [cluster, watched] = [await startRedisCluster(), await startRedisSentinels()];
});
afterAll(async () => {
  await Promise.all([cluster.dispose(), watched.dispose()]);
});

const dial = (url: string, log = recordingLog().log) => RedisStore.connect('test', { url, log });

async function connect(...args: Parameters<typeof dial>) {
  const store = await dial(...args);
  onTestFinished(() => store.close());
  return store;
}

async function own<Servers extends { dispose(): Promise<void> }>(
  start: (setup: Setup) => Promise<Servers>,
  setup: Setup,
) {
  const servers = await start(setup);
  onTestFinished(() => servers.dispose());
  return servers;
}

const entry = (number: number) => ({ key: 'k', messageId: `m${number}`, record: `${number}`, size: 3 });

for (const suite of [storeConformance, coordinationConformance, deskConformance]) {
  suite('Redis Cluster', () => dial(cluster.url));
  suite('Redis Sentinel', () => dial(watched.url));
}

/** Replication is asynchronous, and what a replica has not got is lost with its primary. */
async function replicated({ admin }: Member) {
  const offset = async (pattern: RegExp) => Number(pattern.exec(await admin.info('replication'))![1]);
  const written = await offset(/master_repl_offset:(\d+)/);
  await until(async () => (await offset(/,offset=(\d+)/)) >= written);
}

/** Half of a group, with both the queues and the state in this Redis. `finish` sends that half again, and then the rest. */
async function halfAGroup({ url, primaries }: { url: string; primaries: Member[] }) {
  const rig = await createRig(serversOn('bullmq', { REDIS_URL: url, BULLMQ_PREFIX }));
  const worker = await rig.start([
    route('echo').from('queue:echo').log('Asked', { level: 'debug' }),
    route('collect').from('queue:in').request('queue:echo').aggregate({ size: 20 }).to('topic:out'),
    route('last').from('topic:out').to('queue:out'),
  ]);
  const send = async (count: number) => {
    for (const number of range(count)) await rig.send('in', number, { id: `m${number}` });
  };
  await send(10);
  await until(() => rig.count('completed') === 20);
  await Promise.all(primaries.map(replicated));
  return {
    worker,
    logs: rig.logs,
    finish: async () => {
      await send(20);
      const [group] = await (await rig.listen('out')).take(1);
      return group.body.toSorted((a: number, b: number) => a - b);
    },
  };
}

describe.each(Object.entries(KINDS))(
  '%s',
  (_, start: (setup: Setup) => Promise<typeof watched | typeof cluster>) => {
    it('is followed to the replica when a primary is killed, with queues and a half-filled group', async () => {
      const servers = await own(start, { failover: 2000 });
      const { worker, finish } = await halfAGroup(servers);
      await servers.primaries[0]!.kill();
      await until(() => !worker.ready);
      await until(() => worker.ready);
      expect(await finish()).toEqual(range(20));
    });

    it('is reached over TLS', async () => {
      const store = await connect((await own(start, { tls: inject('tls') })).url);
      for (const name of range(8)) {
        const groups = store.aggregates(`${name}`);
        for (const number of range(3)) await groups.add(entry(number));
        expect(await emitAll(groups)).toMatchObject([{ parts: ['0', '1', '2'] }]);
      }
    });

    it('warns once of a primary that may evict keys', async () => {
      const { url, primaries } = start === startRedisCluster ? cluster : watched;
      const { log, lines } = recordingLog();
      await connect(url, log);
      expect(lines).toEqual([]);
      const { admin } = primaries.at(-1)!;
      await admin.config('SET', 'maxmemory-policy', 'volatile-lru');
      onTestFinished(async () => {
        await admin.config('SET', 'maxmemory-policy', 'noeviction');
      });
      await connect(url, log);
      expect(lines).toMatchObject([
        { level: 'warn', msg: expect.stringMatching(/may evict keys.*volatile-lru/) },
      ]);
    });
  },
);

describe('a cluster', () => {
  it('has different steps on different primaries', async () => {
    const store = await connect(cluster.url);
    const stem = unique();
    await Promise.all(range(60).map((name) => store.aggregates(`${stem}${name}`).add(entry(0))));
    const held = await Promise.all(cluster.primaries.map(({ admin }) => admin.keys(`*${stem}*:open`)));
    expect([held.flat().length, held.filter(({ length }) => length > 0).length]).toEqual([60, 3]);
  });

  it('holds a step back while its slot is half moved, and then finds its group whole', async () => {
    const name = unique();
    const groups = (await connect(cluster.url)).aggregates(name);
    for (const number of range(2)) await groups.add(entry(number));

    const slot = slotOf(`test:aggregate:${name}`);
    const counts = await Promise.all(
      cluster.primaries.map(({ admin }) => admin.cluster('COUNTKEYSINSLOT', slot)),
    );
    const at = counts.findIndex((count) => count > 0);
    const [from, to] = [cluster.primaries[at]!, cluster.primaries[(at + 1) % 3]!];
    const move = (keys: string[]) =>
      from.admin.call('MIGRATE', '127.0.0.1', to.port, '', 0, 5000, 'AUTH', PASSWORD, 'KEYS', ...keys);
    await to.admin.cluster('SETSLOT', slot, 'IMPORTING', from.id);
    await from.admin.cluster('SETSLOT', slot, 'MIGRATING', to.id);
    const [first = '', ...rest] = await from.admin.cluster('GETKEYSINSLOT', slot, 1000);
    await move([first]);

    await from.admin.config('RESETSTAT');
    const adding = groups.add(entry(2));
    await until(async () => /errorstat_ASK:count=[2-9]/.test(await from.admin.info('errorstats')));
    await move(rest);
    for (const { admin } of new Set([to, from, ...cluster.primaries]))
      await admin.cluster('SETSLOT', slot, 'NODE', to.id);
    expect(await adding).toBe(true);
    expect(await emitAll(groups)).toMatchObject([{ parts: ['0', '1', '2'] }]);
  });

  it('takes an idle consumer along when a primary steps down', async () => {
    const servers = await own(startRedisCluster, { failover: 15_000 });
    const { logs, finish } = await halfAGroup(servers);
    await servers.replicas[0]!.admin.cluster('FAILOVER');
    await until(() => logs.some(({ msg }) => msg.startsWith('Connected again')));
    expect(await finish()).toEqual(range(20));
  });

  it('is followed to its one member that is left, which the URL does not name', async () => {
    const { url, primaries, replicas } = await own(startRedisCluster, { shards: 1, failover: 500 });
    // A replica is listed only once it has had a write.
    await primaries[0]!.admin.set('first', 1);
    await until(async () => (await primaries[0]!.admin.cluster('SLOTS'))[0]!.length === 4);
    const groups = (await connect(url)).aggregates('a');
    await groups.add(entry(0));
    await replicated(primaries[0]!);
    await primaries[0]!.kill();
    await replicas[0]!.admin.cluster('FAILOVER', 'TAKEOVER');
    for (const number of [1, 2]) await groups.add(entry(number));
    expect(await emitAll(groups)).toMatchObject([{ parts: ['0', '1', '2'] }]);
  });

  it('hears from an idle worker, so that no primary closes its connection', async () => {
    const store = await RedisStore.connect('test', {
      url: cluster.url,
      log: recordingLog().log,
      callTimeout: 1000,
    });
    onTestFinished(() => store.close());
    for (const { admin } of cluster.primaries)
      await until(async () => ((await admin.client('LIST')) as string).includes('cmd=ping'));
    expect(store.connected).toBe(true);
  });

  it('refuses a login that may not ask where the slots are', async () => {
    await cluster.primaries[0]!.admin.call('ACL', 'SETUSER', 'blind', 'on', '>pw', '~*', '+@all', '-cluster');
    await expect(dial(cluster.url.replace(/:p[^@]*@/, 'blind:pw@'))).rejects.toThrow(
      /Refused.*NOPERM.*cluster/,
    );
  });

  it('refuses a wrong password, a database, and BullMQ with no hash tag', async () => {
    await expect(dial(cluster.url.replace(/:p[^@]*@/, ':guess@'))).rejects.toThrow('password is wrong');
    await expect(dial(`${cluster.url}/1`)).rejects.toThrow('a cluster has only database 0');
    await expect(connectTo(serversOn('bullmq', { REDIS_URL: cluster.url }))).rejects.toThrow(
      'set BULLMQ_PREFIX to {bull}',
    );
  });
});

describe('Sentinel', () => {
  it('is followed when it deposes a primary that is still up, though the first Sentinel is down', async () => {
    const servers = await own(startRedisSentinels, { failover: 60_000 });
    await servers.sentinels[0]!.kill();
    // Or it would take writes, and lose them, until each client has heard.
    await servers.primaries[0]!.admin.config('SET', 'min-replicas-to-write', 1);
    const { logs, finish } = await halfAGroup(servers);
    await servers.sentinels[1]!.admin.call('SENTINEL', 'FAILOVER', 'main');
    await until(() => logs.some(({ msg }) => msg.startsWith('Connected again')));
    expect(await finish()).toEqual(range(20));
    expect(await servers.replicas[0]!.admin.keys('*:seen')).toHaveLength(1);
  });

  it('uses the database that its URL names', async () => {
    await (await connect(watched.url.replaceAll('/main', '/main/3'))).aggregates('a').add(entry(0));
    expect(await watched.primaries[0]!.admin.info('keyspace')).toContain('db3:');
  });

  it.each([
    ['/main', '/other', "watches no primary named 'other'"],
    ['/main', '', "the path of its URL must be the primary's name"],
    ['=watch', '=guess', 'give the right ?sentinelPassword='],
    [/:p[^@]*@/g, ':guess@', 'password is wrong'],
    [/\+sentinel:..[^@]*@([^/]*)[^,]*/g, '://:watch@$1', 'it is a Sentinel, whose URL is redis+sentinel://'],
  ])(
    'says what is wrong with a URL in which %s is %s, and shows no password',
    async (right, wrong, reason) => {
      const error = await dial(watched.url.replaceAll(right, wrong)).catch(
        (cause: unknown) => cause as Error,
      );
      expect(error).toMatchObject({ message: expect.stringContaining(reason) });
      expect((error as Error).message).not.toMatch(/guess|=watch|:watch|word@/);
    },
  );
});

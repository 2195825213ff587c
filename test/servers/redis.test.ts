import { route } from 'drover';
import fc from 'fast-check';
import { Redis } from 'ioredis';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { systemClock } from '../../shared/core/clock.ts';
import { derivedId } from '../../shared/core/ids.ts';
import { readRecords } from '../../shared/patterns/groups/records.ts';
import { MemoryStore } from '../../shared/state/memory/memory-store.ts';
import { RedisStore } from '../../shared/state/redis/redis-store.ts';
import type { BatchStore } from '../../shared/state/store.ts';
import { contentsOf, emitAll, report } from '../conformance/store.ts';
import { range, recordingLog, unique } from '../support/basics.ts';
import { setLimits } from '../support/limits.ts';
import { startProxy } from '../support/proxy.ts';
import { realServers } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { freePorts } from '../support/servers/daemon.ts';
import { startRedis } from '../support/servers/redis.ts';
import { until } from '../support/until.ts';

const LONG = 600_000;

async function connect(url = inject('redisUrl'), fleet = unique()) {
  const store = await RedisStore.connect(fleet, { url, log: recordingLog().log });
  onTestFinished(() => store.close());
  return store;
}

const entry = (number: number) => ({
  key: 'k',
  messageId: `m${number}`,
  record: `${number}`,
  size: 3,
});

describe('the Redis store', () => {
  it('makes one call of up to 64 messages that come together, and at once for one that is alone', async () => {
    const server = await startRedis();
    onTestFinished(() => server.dispose());
    const [store, redis] = [(await connect(server.url)).aggregates('a'), new Redis(server.url)];
    onTestFinished(() => redis.disconnect());
    const calls = async () =>
      Number(/cmdstat_evalsha:calls=(\d+)/.exec(await redis.info('commandstats'))?.[1]);
    // The first call loads the script.
    await store.add(entry(-1));
    await store.add(entry(-2));
    expect(await calls()).toBe(1);

    await Promise.all(range(130).map((number) => store.add(entry(number))));
    expect(await calls()).toBe(1 + 3);
  });

  it('agrees with the memory store on any history of a batch', async () => {
    const redis = await connect();
    const index = fc.nat(4);
    const action = fc.oneof(
      {
        weight: 8,
        arbitrary: fc.tuple(fc.constant('report'), index, fc.constantFrom('parts', 'failed', 'dropped')),
      },
      { weight: 1, arbitrary: fc.tuple(fc.constant('extra'), index) },
      { weight: 4, arbitrary: fc.tuple(fc.constantFrom('open', 'advance', 'seal', 'abandon'), index) },
    );
    const apply = (store: BatchStore, [verb, number, list]: any[]) => {
      if (verb === 'open') return store.open('b', 'owner', 'origin');
      if (verb === 'abandon') return store.abandon('owner');
      if (verb === 'advance' || verb === 'seal') return store[verb as 'seal']('b', number);
      return report(store, number, list, verb === 'extra' ? 'x' : undefined);
    };
    const history = async (store: BatchStore, actions: any[][]) => {
      const seen = [];
      for (const each of [['open'], ...actions])
        seen.push(await apply(store, each), await emitAll(store), await store.count());
      return seen;
    };
    await fc.assert(
      fc.asyncProperty(fc.array(action, { maxLength: 20, size: 'max' }), async (actions) => {
        expect(await history(redis.batches(unique()), actions)).toEqual(
          await history(new MemoryStore(systemClock).batches('b'), actions),
        );
      }),
      { seed: 1, numRuns: 150 },
    );
  });

  it.each(['aggregates', 'sequences'] as const)(
    'agrees with the memory store on any history of %s',
    async (kind) => {
      setLimits({ GROUP_SIZE: 3, OPEN_GROUPS: 2 });
      const redis = await connect();
      const add = fc.record({
        key: fc.constantFrom('a', 'b', '{c}:\n'),
        messageId: fc.nat(12).map((number) => derivedId(`${number}`)),
        position: fc.nat(4),
        size: fc.constantFrom(2, 9),
        endedBy: fc.constantFrom(undefined, undefined, undefined, 'predicate' as const),
      });
      const ending = fc.constantFrom('finish', 'postpone', 'park', 'force');
      const action = fc.oneof({ weight: 3, arbitrary: add }, ending);
      const fixed = { first: 0, gap: LONG, capacity: 2, remember: LONG };

      async function apply(store: any, each: any) {
        if (typeof each !== 'string')
          return store
            .add({ ...fixed, ...each, record: `[${each.position}]` })
            .catch(({ message }: Error) => message);
        if (each === 'force') return store.endAll?.();
        const seen = [];
        for (const group of await store.claim(100, LONG)) {
          seen.push(JSON.stringify([await contentsOf(store, group), group.attempt]));
          if (each === 'finish') await store.finish(group, LONG);
          else if (each === 'park') await store.park(group, { error: 'e' });
          else await store.postpone(group, 0, group.attempt + 1);
        }
        return seen.sort();
      }
      const history = async (store: any, actions: unknown[]) => {
        const seen = [];
        for (const each of actions) seen.push(await apply(store, each), await store.count());
        return seen;
      };
      await fc.assert(
        fc.asyncProperty(fc.array(action, { maxLength: 25, size: 'max' }), async (actions) => {
          expect(await history(redis[kind](unique()), actions)).toEqual(
            await history(new MemoryStore(systemClock)[kind]('s'), actions),
          );
        }),
        { seed: 1, numRuns: 100 },
      );
    },
  );

  it('reads a group of large records in pages of a few megabytes, and all of them', async () => {
    const outbox = (await connect()).aggregates('a');
    for (const number of range(20))
      await outbox.add({ ...entry(number), size: 20, record: `${number}`.padEnd(1_000_000) });
    const group = (await outbox.claim(1, LONG))[0]!;
    expect((await outbox.read(group, 'parts', 0, 500)).length).toBe(7);
    expect(await readRecords({ outbox, group, stream: false }, 'parts', Number)).toEqual(range(20));
  });

  it('opens no batch for a stray part while too many are open, as the memory store does not', async () => {
    setLimits({ OPEN_GROUPS: 1 });
    for (const store of [await connect(), new MemoryStore(systemClock)]) {
      await report(store.batches('b'), 0, 'parts', undefined, 'first');
      await expect(report(store.batches('b'), 0, 'parts', undefined, 'second')).rejects.toThrow(
        'OPEN_GROUPS',
      );
    }
  });

  it('applies a call once when the link is cut before its reply', async () => {
    const proxy = await startProxy(inject('redisUrl'));
    const groups = (await connect(proxy.url)).aggregates('a');
    await groups.add(entry(0));
    proxy.cutAtNextReply();
    expect(await groups.add(entry(1))).toBe(false);
    await groups.add(entry(2));
    expect(await emitAll(groups)).toMatchObject([{ parts: ['0', '1', '2'] }]);
  });

  it('keeps its keys under the fleet and a version, in one cluster slot, and leaves almost none behind', async () => {
    const server = await startRedis([
      '--cluster-enabled',
      'yes',
      '--cluster-port',
      String((await freePorts(1))[0]),
    ]);
    const admin = new Redis(server.url);
    onTestFinished(() => (admin.disconnect(), server.dispose()));
    await expect(connect(server.url)).rejects.toThrow('its cluster is down');
    await admin.cluster('ADDSLOTSRANGE', 0, 16_383);
    await until(async () => (await admin.cluster('INFO')).includes('cluster_state:ok'));

    const store = await connect(server.url, 'shop');
    const [groups, batches] = [store.aggregates('stage/step'), store.batches('orders')];
    for (const number of range(3)) await groups.add(entry(number));
    await batches.open('b', 'owner', 'origin');
    await Promise.all([
      report(batches, 0),
      report(batches, 1, 'failed'),
      report(batches, 2, 'dropped'),
      report(batches, 0, 'parts', 'x'),
    ]);
    await batches.seal('b', 3);
    await report(batches, 1);
    expect([...(await emitAll(groups, 1)), ...(await emitAll(batches, 1))]).toHaveLength(3);

    await until(async () => (await groups.tick(), (await admin.keys('*')).length === 2));
    expect((await admin.keys('*')).sort()).toEqual([
      'drover:v1:{shop:aggregate:stage/step}:state',
      'drover:v1:{shop:batch:orders}:state',
    ]);
  });

  it('can emit, and so make room, when it is full', async () => {
    const server = await startRedis();
    const admin = new Redis(server.url);
    onTestFinished(() => (admin.disconnect(), server.dispose()));
    const groups = (await connect(server.url)).aggregates('a');
    for (const number of range(6)) await groups.add(entry(number));
    await groups.claim(1, 1);
    await admin.config('SET', 'maxmemory', '1');

    const abandoned = await until(() => groups.reclaim(60_000));
    expect(await groups.renew(abandoned, 60_000)).toBe(true);
    await groups.finish(abandoned, 1);
    expect(await emitAll(groups)).toMatchObject([{ parts: ['3', '4', '5'] }]);
  });

  it('refuses a database that does not exist', async () => {
    const url = inject('redisUrl');
    await expect(connect(`${url}/999`)).rejects.toThrow('DB index is out of range');
  });
});

describe('a stage with state', () => {
  const routes = [
    route('collect')
      .from('queue:in')
      .retry({ attempts: 1, delay: 50 })
      .aggregate({ size: 20 })
      .to('queue:out'),
  ];

  it('refuses to start without Redis', async () => {
    const rig = await createRig(realServers({ REDIS_URL: '' }));
    await expect(rig.start(routes)).rejects.toThrow(/Stage 'collect'.*Set REDIS_URL/);
  });

  it('touches no state that is in a newer format, says so, and leaves its messages waiting', async () => {
    const [rig, admin] = [await createRig(realServers()), new Redis(inject('redisUrl'))];
    onTestFinished(() => admin.disconnect());
    const prefix = `drover:v1:{${rig.prefix}/test:aggregate:collect/aggregate1}:`;
    await rig.start(routes);
    await admin.set(`${prefix}format`, 2);
    await rig.send('in', 1);
    await until(() => rig.count('retried') >= 2);
    expect(rig.settled[0]?.error).toMatchObject({
      code: 'DROVER_NEWER_FORMAT',
      message: expect.stringContaining(prefix),
    });
    expect([rig.count('dead'), await admin.keys(`${prefix}*`)]).toEqual([0, [`${prefix}format`]]);

    await admin.del(`${prefix}format`);
    await until(() => rig.count('completed') === 1);
  });

  it('is unready while Redis is down, and loses nothing to its crash or to its being full', async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.dispose());
    const rig = await createRig(realServers({ REDIS_URL: redis.url }));
    const worker = await rig.start(routes, { callTimeout: 4000 });
    for (const number of range(10)) await rig.send('in', number);
    await until(() => rig.count('completed') === 10);

    await redis.kill();
    await until(() => !worker.ready);
    for (const number of range(5)) await rig.send('in', 10 + number);
    await until(() => rig.count('retried') >= 5);
    await redis.start();
    await until(() => rig.count('completed') === 15 && worker.ready);

    const admin = new Redis(redis.url);
    onTestFinished(() => admin.disconnect());
    await admin.config('SET', 'maxmemory', '1');
    for (const number of range(5)) await rig.send('in', 15 + number);
    await until(() => rig.logs.some(({ msg }) => /Will retry.*OOM/.test(msg)));
    await admin.config('SET', 'maxmemory', '0');

    const [group] = await (await rig.listen('out')).take(1);
    expect(group.body.toSorted((a: number, b: number) => a - b)).toEqual(range(20));
  });
});

// One large group at a time, from its first part until it has been read and checked. The longest call may also be one that deletes it.
import { equal } from 'node:assert/strict';
import { Redis } from 'ioredis';
import { connect } from '../../shared/index.ts';
import { startRedis } from '../../test/support/servers/redis.ts';
import { until } from '../../test/support/until.ts';
import { contest, type Figures } from '../harness/contest.ts';
import { cpuSeconds, usageOf } from '../harness/measure.ts';
import { droverRun, running, serving } from '../harness/programs.ts';
import { FLEET } from './index.ts';

/** Enough for the worker's heap to reach its working size. */
const WARM_UP = Array<number>(6).fill(10_000);

type SlowCall = [id: number, at: number, microseconds: number, command: string[]];

/** Each run has a new Redis and a new worker. */
const oneGroup = (stage: string, size: number) => (): Promise<Figures> =>
  serving(startRedis(['--slowlog-log-slower-than', '500', '--slowlog-max-len', '100000']), ({ url }) => {
    const env = { REDIS_URL: url };
    return running([droverRun(FLEET, stage)], env, async ([worker]) => {
      const [client, redis] = [await connect({ env }), new Redis(url)];
      const redisPid = Number(/process_id:(\d+)/.exec(await redis.info('server'))?.[1]);
      let done = 0;
      async function pass(parts: number) {
        await client.send(`queue:${stage}`, parts);
        equal(await worker.reported(`gathered:${++done}`), parts);
        return { ...usageOf(worker), redisCpu: cpuSeconds(redisPid) };
      }
      try {
        for (const parts of WARM_UP) await pass(parts);
        await Promise.all([redis.slowlog('RESET'), redis.config('RESETSTAT')]);
        const [start, end] = [await pass(1), await pass(size)];
        await until(async () => (await redis.keys('*:group:*')).length === 0);
        const slow = (await redis.slowlog('GET', '-1')) as SlowCall[];
        return {
          'µs a part': ((end.at - start.at) * 1000) / size,
          'Redis CPU µs': ((end.redisCpu - start.redisCpu) * 1e6) / size,
          'Worker MB': end.megabytes,
          'Call p99.9 ms':
            Number(/evalsha:.*p99\.9=([\d.]+)/.exec(await redis.info('latencystats'))?.[1]) / 1000,
          'Longest call ms': slow.reduce((most, [, , time]) => Math.max(most, time), 0) / 1000,
        };
      } finally {
        redis.disconnect();
        await client.stop();
      }
    });
  });

export async function benchGroups(): Promise<void> {
  for (const stage of ['gather', 'aggregate']) {
    await contest(
      `One group, by ${stage}`,
      {
        '1,000,000': { run: oneGroup(stage, 1_000_000) },
        '100,000': { run: oneGroup(stage, 100_000), atMost: 1.3 },
        '10,000': { run: oneGroup(stage, 10_000), atMost: 1.3 },
      },
      3,
    );
  }
}

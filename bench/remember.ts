import { equal } from 'node:assert/strict';
import { Redis } from 'ioredis';
import { freshId } from '../shared/core/ids.ts';
import { RedisStore } from '../shared/state/redis/redis-store.ts';
import type { Outbox } from '../shared/state/store.ts';
import { jsonLogger } from '../shared/worker/logger.ts';
import { startRedis } from '../test/support/servers/redis.ts';
import { until } from '../test/support/until.ts';

const MESSAGES = 100_000;
const DAY = 86_400_000;

/** What Redis still holds, per message, after its group has been emitted. */
export async function benchRemember(): Promise<void> {
  const server = await startRedis();
  const redis = new Redis(server.url);
  const store = await RedisStore.connect('bench', {
    url: server.url,
    log: jsonLogger('warn', process.stderr),
  });
  const info = async (field: string) =>
    Number(new RegExp(`${field}:(\\d+)`).exec(await redis.info('memory'))?.[1]);

  /** `add` puts one message in. They go a thousand at a time, and each finished group is emitted. */
  const measure = async (outbox: Outbox, add: (index: number) => Promise<boolean>): Promise<number> => {
    const before = await info('used_memory');
    for (let from = 0; from < MESSAGES; from += 1000) {
      await Promise.all(Array.from({ length: 1000 }, (_, offset) => add(from + offset)));
      await Promise.all((await outbox.claim(1000, DAY)).map((group) => outbox.finish(group, DAY)));
    }
    equal((await outbox.count()).open, 0);
    await until(async () => (await info('lazyfree_pending_objects')) === 0);
    return Math.round(((await info('used_memory')) - before) / MESSAGES);
  };

  try {
    const rows = [];
    for (const size of [1, 100]) {
      const groups = store.aggregates(`of-${size}`);
      const add = () => groups.add({ key: 'key', messageId: freshId(), record: '[1]', size });
      rows.push({ pattern: `aggregate, groups of ${size}`, 'bytes per message': await measure(groups, add) });
    }
    const batches = store.batches('whole');
    await batches.open('batch', 'owner', '[]');
    await batches.seal('batch', MESSAGES);
    const report = (index: number) =>
      batches.report({ batch: 'batch', index, list: 'parts', record: `[${index}]`, origin: () => '[]' });
    rows.push({
      pattern: `gather, a batch of ${MESSAGES}`,
      'bytes per message': await measure(batches, report),
    });
    console.table(rows);
  } finally {
    redis.disconnect();
    await store.close();
    await server.dispose();
  }
}

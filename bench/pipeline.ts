import { deepEqual } from 'node:assert/strict';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Drover } from '../test/support/cli.ts';
import { drop, generateOrders, openArchive } from '../test/support/orders.ts';
import { startRabbitMq } from '../test/support/servers/rabbitmq.ts';
import { startRedis } from '../test/support/servers/redis.ts';
import { until } from '../test/support/until.ts';
import { cpuSeconds, peakMegabytes } from './harness/measure.ts';

const LONGEST_RUN = 30 * 60_000;

/** The shipped fleet under `drover up`, one replica a stage, from dropping a file until its archive appears. */
export async function benchPipeline(): Promise<void> {
  const rows = [];
  for (const lines of [100_000, 1_000_000]) {
    console.error(`Running ${lines} lines...`);
    rows.push(await measure(lines));
  }
  console.table(rows);
}

async function measure(lines: number): Promise<object> {
  const [rabbit, redis] = await Promise.all([startRabbitMq(), startRedis()]);
  const folder = mkdtempSync(join(tmpdir(), 'drover-bench-'));
  const [inbox, archive] = [join(folder, 'inbox'), join(folder, 'orders.zip')];
  const env = {
    RABBITMQ_URL: rabbit.url,
    REDIS_URL: redis.url,
    ORDERS_INBOX: inbox,
    ORDERS_OUT: folder,
    ORDERS_PASSWORD: 'bench',
  };
  const up = new Drover(['up', '--admin-port=0'], { env });
  try {
    const { csv, summary } = generateOrders(lines);
    await up.logged(/is up/);
    const startedAt = performance.now();
    drop(inbox, 'orders.csv', csv);
    await until(() => existsSync(archive), 'the archive', LONGEST_RUN);
    const seconds = (performance.now() - startedAt) / 1000;

    const workers = up.workers.toSorted((a, b) => a.stage.localeCompare(b.stage));
    const usage = workers.map(
      ({ stage, pid }) => [stage, `${peakMegabytes(pid)} MB, ${Math.round(cpuSeconds(pid))} s CPU`] as const,
    );
    deepEqual((await openArchive(archive, 'bench')).summary, summary);
    return {
      lines,
      seconds: Number(seconds.toFixed(1)),
      'lines/s': Math.round(lines / seconds),
      ...Object.fromEntries(usage),
    };
  } finally {
    await up.stop();
    await Promise.all([rabbit.dispose(), redis.dispose()]);
    rmSync(folder, { recursive: true, force: true });
  }
}

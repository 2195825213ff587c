// The shipped fleet, one replica a stage, from dropping a file until its archive appears.
import { deepEqual } from 'node:assert/strict';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../test/support/cli.ts';
import { drop, generateOrders, openArchive } from '../test/support/orders.ts';
import { startRabbitMq } from '../test/support/servers/rabbitmq.ts';
import { startRedis } from '../test/support/servers/redis.ts';
import { until } from '../test/support/until.ts';
import { stolenPercent, usageOf } from './harness/measure.ts';
import { options } from './harness/options.ts';
import { droverRun, running, serving } from './harness/programs.ts';
import { printTable } from './harness/table.ts';

const STAGES = ['ingest', 'price', 'catalog', 'archive'];
const RUNS = [
  { name: '100,000 lines', lines: 100_000, settings: {} },
  { name: '100,000 lines, with no cache', lines: 100_000, settings: { ORDERS_CACHE: '0' } },
  { name: '1,000,000 lines', lines: 1_000_000, settings: {} },
];
const LONGEST_RUN = 30 * 60_000;

export async function benchPipeline(): Promise<void> {
  for (const { name, lines, settings } of RUNS.filter(({ name }) => RegExp(options.only).test(name))) {
    console.log(name);
    const folder = mkdtempSync(join(tmpdir(), 'drover-bench-'));
    try {
      await serving(startRabbitMq(), (rabbit) =>
        serving(startRedis(), (redis) =>
          measure(lines, folder, { ...settings, RABBITMQ_URL: rabbit.url, REDIS_URL: redis.url }),
        ),
      );
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }
}

function measure(lines: number, folder: string, settings: Record<string, string>): Promise<void> {
  const [inbox, archive] = [join(folder, 'inbox'), join(folder, 'orders.zip')];
  const env = { ...settings, ORDERS_INBOX: inbox, ORDERS_OUT: folder, ORDERS_PASSWORD: 'bench' };
  const commands = STAGES.map((stage) => droverRun(join(ROOT, 'topology/fleet.ts'), stage));
  const { csv, summary } = generateOrders(lines);

  return running(commands, env, async (workers) => {
    for (const worker of workers) await worker.printed(/Ready/);
    const [start, before] = [usageOf(...workers), workers.map((worker) => usageOf(worker).cpu)];
    drop(inbox, 'orders.csv', csv);
    await until(() => existsSync(archive), 'the archive', LONGEST_RUN);
    const end = usageOf(...workers);
    const stages = workers.map((worker, at) => {
      const { cpu, megabytes } = usageOf(worker);
      return { Process: STAGES[at], 'CPU s': cpu - (before[at] ?? NaN), 'Peak MB': megabytes };
    });
    deepEqual((await openArchive(archive, 'bench')).summary, summary);

    console.log(
      `It took ${((end.at - start.at) / 1000).toFixed(1)} s. The host took ${stolenPercent(start, end)}% for others.`,
    );
    const rest = end.busy - start.busy - (end.cpu - start.cpu);
    printTable([...stages, { Process: 'The servers, and all else', 'CPU s': rest }]);
  });
}

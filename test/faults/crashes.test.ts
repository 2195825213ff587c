import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { BROKER_NAMES } from '../../shared/brokers/broker.ts';
import { memoized } from '../../shared/core/values.ts';
import { filesIn } from '../support/basics.ts';
import { metric } from '../support/cli.ts';
import { createDeployment } from '../support/deployment.ts';
import { drop, generateOrders, openArchive } from '../support/orders.ts';
import { until } from '../support/until.ts';

const LONG = Boolean(process.env.LONG_TESTS);
/** Enough to be killed in. */
const LINES = LONG ? 100_000 : 20_000;
const LIMIT = 6 * 60_000;

async function startFleet(broker: string, csv: string) {
  const { launch, rig, folder } = await createDeployment(
    (base) => [`--set=inbox=${base}/in`, `--set=out=${base}/out`, '--set=password=pw'],
    // With no cache, the catalog has work to be killed in.
    { DROVER_BROKER: broker, BULLMQ_LOCK_DURATION: '', ORDERS_CACHE: '0' },
  );
  const up = launch(['up', '--scale', 'price=3', '--scale', 'archive=2']);
  const reports = await rig.listen('reports');
  await up.logged('is up');
  drop(join(folder, 'in'), 'big.csv', csv);
  const result = async () => {
    await until(() => reports.received.length > 0, 'the report', LIMIT);
    expect(await up.stop('SIGINT')).toBe(0);
    expect([filesIn(join(folder, 'out')), filesIn(join(folder, 'in/done'))]).toEqual([
      ['big.zip'],
      ['big.csv'],
    ]);
    return openArchive(join(folder, 'out/big.zip'), 'pw');
  };
  return { up, folder, result };
}

const calmRun = memoized(async (csv) => (await startFleet('rabbitmq', csv)).result());

it.each(LONG ? BROKER_NAMES : ['rabbitmq'])(
  'gives the same archive for a large file when every stage is killed part way, on %s',
  { timeout: 2 * LIMIT },
  async (broker) => {
    const { csv, summary } = generateOrders(LINES, 997);
    const calm = await calmRun(csv);
    expect(calm.summary).toEqual(summary);

    const { up, folder, result } = await startFleet(broker, csv);
    const killed = new Set<number>();
    const replicasOf = (stage: string) =>
      up.workers.filter((worker) => worker.stage === stage && !killed.has(worker.pid));
    const kill = ({ pid }: { pid: number }) => (killed.add(pid), process.kill(pid, 'SIGKILL'));
    /** Kills a replica once it has done some of its work. */
    const killPartWay = async (stage: string, total: string, after: number) => {
      const victim = await until(() => replicasOf(stage)[0]);
      await until(
        async () => (await metric(victim.admin, `${total}{stage="${stage}",outcome="completed"}`))! > after,
        `${stage} to work`,
        LIMIT,
      );
      kill(victim);
    };

    await killPartWay('ingest', 'drover_parts_total', LINES / 4);
    expect(filesIn(join(folder, 'in/done'))).toEqual([]);
    for (const stage of ['price', 'catalog', 'archive', 'price'])
      await killPartWay(stage, 'drover_messages_total', LINES / 20);

    // And both archivers, while one of them is writing the archive.
    const work = join(folder, 'out/.drover/written');
    await until(() => existsSync(work) && readdirSync(work).length > 0, 'the archive to be begun', LIMIT);
    replicasOf('archive').forEach(kill);
    expect(filesIn(join(folder, 'out'))).toEqual([]);

    const crashed = await result();
    expect(crashed.summary).toEqual(summary);
    // Not toEqual: a failure would print megabytes.
    expect([crashed.priced === calm.priced, crashed.rejects === calm.rejects]).toEqual([true, true]);
    expect(up.logs.filter(({ msg }) => msg.startsWith('Ended with SIGKILL'))).toHaveLength(killed.size);
  },
);

// npx jiti test/stored/capture.ts NAME: writes this build's samples to a new folder. Run it when a stored format gains a version.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '../../shared/index.ts';
import { Drover, metric } from '../support/cli.ts';
import { startActiveMq } from '../support/servers/activemq.ts';
import { startRabbitMq } from '../support/servers/rabbitmq.ts';
import { startRedis } from '../support/servers/redis.ts';
import { until } from '../support/until.ts';
import { readActiveMq, readRabbitMq, readRedis, type Sample } from './sample.ts';

const [version] = process.argv.slice(2);
if (!version) throw new Error('Name the folder, as in v2');
const folder = join(import.meta.dirname, version);
// It fails if the folder is there: samples are never written again.
mkdirSync(folder);

const HEADERS = { text: 'Grüße\r\n', number: 1.5, nested: { list: [true, null] }, CC: 'x', expires: 'never' };
const SETTLED = { work: 2, tally: 5, split: 1, join: 4, order: 1 };
const LEFT = { in: 3, 'in.dead': 1, events: 2, parts: 1, 'parts.dead': 1, 'split.split1': 1, turns: 1 };

for (const broker of ['rabbitmq', 'activemq', 'bullmq'] as const) {
  const redis = await startRedis();
  const rabbit = broker === 'rabbitmq' ? await startRabbitMq() : undefined;
  const activeMq = broker === 'activemq' ? await startActiveMq() : undefined;
  const prefix = `${version}-${broker}.`;
  const env = {
    DROVER_BROKER: broker,
    DROVER_PREFIX: prefix,
    REDIS_URL: redis.url,
    RABBITMQ_URL: rabbit?.url ?? '',
    ACTIVEMQ_URL: activeMq?.url ?? '',
  };
  const flags = [`--fleet=${join(import.meta.dirname, 'fleet.ts')}`, '--set=broken=yes', '--admin-port=0'];
  const worker = new Drover(['run', '*', ...flags], { env });
  process.on('exit', () => worker.child.kill('SIGKILL'));
  const { admin } = await worker.logged('Ready');
  const client = await connect({ env, prefix });
  const event = (user: string, n: number) => client.send('queue:events', { user, n }, { id: `${user}${n}` });

  for (const n of [1, 2, 3]) await event('dead', n);
  for (const n of [1, 2]) await event('half', n);
  await worker.logged('Given up');
  await client.send('queue:turns', 2, { id: 'turn2' });
  for (const fate of ['dead', 'retrying'])
    await client.send('queue:in', { fate }, { id: fate, headers: { ...HEADERS, fate } });
  await client.send('queue:orders', ['plain', 'filtered', 'dead', 'retrying', 'retrying in the split'], {
    id: 'order',
  });
  for (const [stage, count] of Object.entries(SETTLED))
    await until(
      async () => (await metric(admin, `drover_message_duration_seconds_count{stage="${stage}"}`)) === count,
    );
  await worker.stop();

  await client.send('queue:in', 'Grüße 😀', { id: 'text', headers: HEADERS });
  await client.send('queue:in', Buffer.from([0, 255, 10]), { id: 'bytes' });
  for (const n of [2, 3]) await event('half', n);
  await client.send('queue:turns', 1, { id: 'turn1' });
  await client.stop();

  const counts = Object.fromEntries(Object.entries(LEFT).map(([name, count]) => [prefix + name, count]));
  const queues = [
    ...(rabbit ? await readRabbitMq(rabbit.url, rabbit.managementUrl) : []),
    ...(activeMq ? await readActiveMq(activeMq.url, counts) : []),
  ];
  const sample: Sample = { prefix, queues, redis: await readRedis(redis.url) };
  writeFileSync(join(folder, `${broker}.json`), `${JSON.stringify(sample, null, 1)}\n`);
  for (const server of [rabbit, activeMq, redis]) await server?.dispose();
}

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, fleet, route, type Ticket } from 'drover';
import { describe, expect, it, onTestFinished } from 'vitest';
import { range } from '../support/basics.ts';
import { drover, metric } from '../support/cli.ts';
import { createDeployment } from '../support/deployment.ts';
import { realServers, serverEnv } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';

const FLEET = '--fleet=test/fixtures/replicated.ts';
const deploy = () => createDeployment((folder) => [FLEET, '--folder', folder]);

async function threeReplicas(stage: string) {
  const deployment = await deploy();
  const replicas = range(3).map(() => deployment.launch(['run', stage]));
  await Promise.all(replicas.map((replica) => replica.logged('Ready')));
  return { ...deployment, replicas };
}

describe('three replicas, as processes', () => {
  it('pass no more than 100 in any second through a throttle', async () => {
    const { rig } = await threeReplicas('limited');
    const called = await rig.listen('called');
    await Promise.all(range(600).map((body) => rig.send('calls', body)));
    const passed = (await called.take(600)).map(({ body }) => body).sort((a, b) => a.at - b.at);
    const shortest = Math.min(...passed.slice(100).map(({ at }, position) => at - passed[position].at));
    expect(shortest).toBeGreaterThanOrEqual(1000);
    expect(new Set(passed.map(({ pid }) => pid)).size).toBe(3);
  });

  it('run each cron tick once, and go on when some of them stop', async () => {
    const { rig, replicas } = await threeReplicas('clock');
    const ticks = await rig.listen('ticks');
    await ticks.take((await rig.depth('ticks')) + ticks.received.length + 4);
    await Promise.all(replicas.slice(1).map((replica) => replica.stop()));
    const all = (await ticks.take(ticks.received.length + 2)).map(({ body }) => body);
    expect(all.map(({ count }) => count)).toEqual(range(all.length).map((at) => at + 1));
    expect(new Set(all.map(({ at }) => at)).size).toBe(all.length);
    expect(all.every(({ at }) => at.endsWith('.000Z'))).toBe(true);
  });

  it('process a message whose idempotent consumer was killed at work, and then no duplicate', async () => {
    const { rig, replicas, folder, launch } = await threeReplicas('charge');
    const charged = await rig.listen('charged');
    await rig.send('orders', { order: 1 });
    const victim = await until(() => replicas.find(({ stderr }) => stderr.includes('Charging')));
    await victim.stop('SIGKILL');
    const alive = [...replicas.filter((replica) => replica !== victim), launch(['run', 'charge'])];
    const admins = await Promise.all(alive.map(async (replica) => (await replica.logged('Ready')).admin));
    writeFileSync(join(folder, 'go'), '');
    await charged.take(1);

    for (const copy of range(6)) await rig.send('orders', { order: 1, copy });
    const total = async (outcome: string) =>
      (
        await Promise.all(
          admins.map((admin) => metric(admin, `drover_messages_total{stage="charge",outcome="${outcome}"}`)),
        )
      ).reduce((sum, each) => sum! + each!);
    await until(async () => (await total('filtered')) === 6);
    expect([await total('completed'), charged.received]).toMatchObject([1, [{ body: { order: 1 } }]]);
  });
});

describe('three replicas, on one Redis', () => {
  async function three(routes: any[]) {
    const rig = await createRig(realServers());
    await Promise.all(range(3).map(() => rig.start(routes)));
    return { rig, out: await rig.listen('out') };
  }

  it('have no more at work than a throttle allows', async () => {
    let [running, most] = [0, 0];
    const { rig, out } = await three([
      route('r')
        .from('queue:in', { concurrency: 10 })
        .throttle({ concurrency: 4 })
        .tap(() => (most = Math.max(most, ++running)))
        .delay(20)
        .tap(() => running--)
        .to('queue:out'),
    ]);
    await Promise.all(range(100).map((body) => rig.send('in', body)));
    await out.take(100);
    expect(most).toBe(4);
  });

  it('put a shuffled sequence in order', async () => {
    const { rig, out } = await three([
      route('r')
        .from('queue:in', { concurrency: 10 })
        .resequence({ position: '${body}', first: 0, gap: '1m' })
        .to('queue:out'),
    ]);
    await Promise.all(range(200).map((at) => rig.send('in', (at * 37 + 11) % 200)));
    expect((await out.take(200)).map(({ body }) => body)).toEqual(range(200));
  });

  it('carry a large body past the broker', async () => {
    const large = Buffer.alloc(20_000_000, Buffer.from(range(251)));
    const { rig, out } = await three([
      route('store')
        .from('queue:in')
        .map(() => large)
        .claimCheck('store')
        .to('queue:tickets'),
      route('fetch')
        .from<Ticket<Buffer>>('queue:tickets')
        .claimCheck('fetch')
        .map(({ body }) => body.equals(large))
        .to('queue:out'),
    ]);
    await rig.send('in', 0);
    expect(await out.take(1)).toMatchObject([{ body: true }]);
  });
});

describe("a fleet's settings", () => {
  it('are in the help', async () => {
    for (const args of [['--help'], ['run', '--help'], ['help', 'up']]) {
      const { stdout } = await drover([...args, FLEET]);
      expect(stdout.replace(/ {2,}/g, ' ')).toContain(
        [
          ' --calls-per-second <value> For the whole fleet (default: "100", env: REPLICATED_CALLSPERSECOND)',
          ' --folder <value> Where the test leaves its signs (required, env: REPLICATED_FOLDER)',
          ' --token-file <file> Opens nothing, read from this file (env: REPLICATED_TOKEN)',
          ' --set broker=<value> Has the name of a flag',
        ].join('\n'),
      );
    }
  });

  it('are not echoed when a flag is mistyped', async () => {
    for (const flag of ['--tokn=hunter2', '--set=token:hunter2']) {
      const { code, stderr } = await drover(['run', 'clock', FLEET, flag]);
      expect([code, stderr]).toEqual([2, expect.not.stringContaining('hunter2')]);
    }
  });

  it('are all reported at once', async () => {
    const { code, stderr } = await drover(['up', FLEET, '--calls-per-second=none', '--token-file=absent'], {
      env: serverEnv(),
    });
    expect([code, ...stderr.trim().split('\n')]).toEqual([
      1,
      'drover: 3 settings are missing or wrong:',
      expect.stringContaining("'callsPerSecond' is wrong"),
      expect.stringContaining("'folder' has no value"),
      expect.stringContaining('Cannot read the secret in absent'),
    ]);
  });

  it('reach the replicas of up, which traces, and starts a waiting route only when told', async () => {
    const { launch, folder } = await deploy();
    writeFileSync(join(folder, 'token'), 'hunter2\n');
    const flags = ['--calls-per-second', '7', '--token-file', join(folder, 'token')];
    const up = launch(['up', '--scale=*=0', '--scale=manual=1', '--trace', ...flags]);
    expect((await up.logged('Told')).msg).toBe('Told, at 7 with ***');
    expect(await up.logged('Step log1')).toMatchObject({ stage: 'manual' });
    expect(await launch(['run', '*']).logged('Ready')).toMatchObject({
      stages: ['limited', 'clock', 'charge'],
    });
  });
});

it('a client sends and requests with no route of its own, and a timer with no Redis says that it ticks alone', async () => {
  const rig = await createRig(realServers({ REDIS_URL: '' }));
  const routes = [
    route('twice')
      .from<number>('queue:twice')
      .map(({ body }) => body * 2),
    route('news').from('topic:news?keys=eu.*').to('queue:out'),
  ];
  const client = await connect({
    env: serverEnv(),
    fleet: fleet({ name: 'test', routes, prefix: rig.prefix }),
  });
  onTestFinished(() => client.stop());
  for (const key of ['us.a', 'eu.a']) await client.send('topic:news', key, { key });
  await rig.start([...routes, route('tick').from('timer:t?delay=0&repeatCount=1').to('queue:ticks')]);
  expect(await client.request('queue:twice', 21)).toBe(42);
  expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: 'eu.a' }]);
  expect(await (await rig.listen('ticks')).take(1)).toHaveLength(1);
  expect(rig.logs).toContainEqual(
    expect.objectContaining({ msg: expect.stringContaining('every replica of this stage ticks') }),
  );
});

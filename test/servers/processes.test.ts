import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, inject, it } from 'vitest';
import { BROKER_NAMES } from '../../shared/brokers/broker.ts';
import { range } from '../support/basics.ts';
import { metric } from '../support/cli.ts';
import { deployFixture } from '../support/deployment.ts';
import { startProxy } from '../support/proxy.ts';
import { until } from '../support/until.ts';

const deploy = (broker = 'rabbitmq') => deployFixture({ DROVER_BROKER: broker });
const only = (stage: string) => ['up', '--scale', '*=0', '--scale', `${stage}=1`];
const statusOf = async (url: string) => (await fetch(url)).status;

function isAlive(pid: number): boolean {
  try {
    // A process that has ended stays listed until something collects it.
    process.kill(pid, 0);
    return !(process.platform === 'linux' && readFileSync(`/proc/${pid}/stat`, 'utf8').includes(') Z'));
  } catch {
    return false;
  }
}

describe('a worker', () => {
  it('serves metrics that tell what it did, and logs no bodies', async () => {
    const { rig, launch } = await deploy();
    const worker = launch(['run', 'relay', 'collect']);
    const { admin } = await worker.logged('Ready');
    await Promise.all([
      rig.send('in', 'a private body'),
      rig.send('in', 'fail', { id: 'm1' }),
      rig.send('in', 'slow'),
      rig.send('events', { user: 1 }),
    ]);

    const expected = {
      'drover_messages_total{stage="relay",outcome="completed"}': 1,
      'drover_messages_total{stage="relay",outcome="retried"}': 1,
      'drover_messages_total{stage="relay",outcome="dead"}': 1,
      'drover_messages_total{stage="relay",outcome="expired"}': 0,
      'drover_message_duration_seconds_count{stage="relay"}': 3,
      'drover_retries_total{stage="relay"}': 1,
      'drover_in_flight{stage="relay"}': 1,
      'drover_open_groups{stage="collect",step="aggregate1"}': 1,
      drover_pending_requests: 0,
      'drover_connection_up{to="broker"}': 1,
      'drover_connection_up{to="store"}': 1,
    };
    for (const [series, value] of Object.entries(expected))
      await until(async () => (await metric(admin, series)) === value, `${series} ${value}`);
    expect(await worker.logged('Given up')).toMatchObject({
      level: 'error',
      stage: 'relay',
      messageId: 'm1',
      step: 'tap1',
      attempt: 2,
    });
    expect(worker.stderr).not.toMatch(/private body|guest/);
    await worker.stop('SIGKILL');
  });

  it('is alive and unready while its broker is away, at the start or later', async () => {
    const [{ launch }, proxy] = [await deploy(), await startProxy(inject('rabbitUrl'))];
    proxy.goDown();
    const worker = launch(['run', 'relay'], { env: { RABBITMQ_URL: proxy.url } });
    await worker.logged('Cannot reach RabbitMQ');
    proxy.comeBack();
    const { admin } = await worker.logged('Ready');
    expect(await statusOf(`${admin}/readyz`)).toBe(200);

    proxy.goDown();
    await until(async () => (await statusOf(`${admin}/readyz`)) === 503);
    expect([
      await statusOf(`${admin}/healthz`),
      await metric(admin, 'drover_connection_up{to="broker"}'),
    ]).toEqual([200, 0]);
    proxy.comeBack();
    await until(async () => (await statusOf(`${admin}/readyz`)) === 200);
  });

  it.each(BROKER_NAMES)(
    'finishes its message on SIGTERM, acknowledges it, and exits with 0, on %s',
    async (broker) => {
      const { rig, launch, folder } = await deploy(broker);
      const worker = launch(['run', 'relay']);
      await rig.send('in', 'slow');
      await worker.logged('Holding');
      worker.child.kill('SIGTERM');
      await worker.logged('Stopping');
      writeFileSync(join(folder, 'go'), '');
      expect(await worker.exited).toBe(0);
      const { ready, inFlight = 0 } = await rig.broker.measure(rig.spec('in'), []);
      expect([ready, inFlight, await rig.depth('out')]).toEqual([0, 0, 1]);
    },
  );

  it.each(BROKER_NAMES)('repeats nothing when it is stopped under load, on %s', async (broker) => {
    const { rig, launch } = await deploy(broker);
    await Promise.all(range(10_000).map((number) => rig.send('in', number)));
    const worker = launch(['run', 'relay']);
    await until(async () => (await rig.depth('out')) > 0);
    expect(await worker.stop()).toBe(0);
    await until(async () => !(await rig.broker.consumers(rig.spec('in'))));
    expect((await rig.depth('in')) + (await rig.depth('out'))).toBe(10_000);
  });

  it('hands back a message that outlasts the drain, and still exits with 0', async () => {
    const { rig, launch } = await deploy();
    const worker = launch(['run', 'relay', '--drain-timeout=100ms']);
    await rig.send('in', 'slow');
    await worker.logged('Holding');
    expect(await worker.stop()).toBe(0);
    expect(await (await rig.listen('in')).take(1)).toMatchObject([{ body: 'slow' }]);
  });
});

describe('up', () => {
  it('restarts a child that a message kills, until that message is dead', async () => {
    const { rig, launch, folder } = await deploy();
    await rig.send('in', 'poison');
    launch(only('relay'));
    expect(await (await rig.listen('in.dead')).take(1)).toMatchObject([
      { body: 'poison', headers: { drover_error_code: 'DROVER_POISON' } },
    ]);
    expect(readFileSync(join(folder, 'deaths'), 'utf8')).toBe('xxxxx');
  });

  it('has a group emitted after its emitter is killed', async () => {
    const { rig, launch } = await deploy();
    const up = launch(only('collect'));
    for (const number of range(2)) await rig.send('events', { user: 'fatal', number });
    expect((await (await rig.listen('groups')).take(1))[0].body).toHaveLength(2);
    await up.logged('Ended with SIGKILL');
  });

  it('drains every child on one Ctrl-C', async () => {
    const { rig, launch, folder } = await deploy();
    const up = launch(['up', '--scale', 'relay=2']);
    await up.logged('is up');
    expect(up.workers.map(({ stage }) => stage).sort()).toEqual([
      'collect',
      'greet',
      'read',
      'relay',
      'relay',
    ]);
    await rig.send('in', 'slow');
    await up.logged('Holding');
    up.child.kill('SIGINT');
    await up.logged('Stopping');
    writeFileSync(join(folder, 'go'), '');

    expect(await up.exited).toBe(0);
    expect([up.workers.some(({ pid }) => isAlive(pid)), await rig.depth('out')]).toEqual([false, 1]);
  });

  it('leaves no child behind when it is killed', async () => {
    const up = (await deploy()).launch(only('greet'));
    const { pid } = await up.logged('Ready');
    expect(await up.stop('SIGKILL')).toBe('SIGKILL');
    await until(() => !isAlive(pid));
  });
});

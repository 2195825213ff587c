import { type AnyRoute, fleet, Reject, route, startFleet } from 'drover';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { folderWith, serve } from '../../examples/helpers.ts';
import { BROKER_NAMES } from '../../shared/brokers/broker.ts';
import { numbered } from '../conformance/broker.ts';
import { failing, range, recordingLog } from '../support/basics.ts';
import { Drover, metric } from '../support/cli.ts';
import { startProxy } from '../support/proxy.ts';
import { foreignChannel, serverEnv, serversOn } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { freePorts } from '../support/servers/daemon.ts';
import { until } from '../support/until.ts';

async function measured(broker: string, routes: AnyRoute[], stages?: string[], env = {}) {
  const rig = await createRig(serversOn(broker));
  const app = await startFleet(fleet({ name: 'app', routes }), {
    env: serverEnv({ DROVER_BROKER: broker, ...env }),
    prefix: rig.prefix,
    log: recordingLog().log,
    metrics: true,
    stages,
  });
  onTestFinished(() => app.stop(0));
  const scrape = async (): Promise<Record<string, number>> =>
    Object.fromEntries(
      [...(await app.metrics()).replaceAll(rig.prefix, '').matchAll(/^(drover\S*) (\S+)$/gm)].map(
        ([, series, value]) => [series, Number(value)],
      ),
    );
  const reaches = (series: string, value: number) =>
    until(async () => (await scrape())[series] === value, `${series} ${value}`);
  return { rig, app, scrape, reaches };
}

const feed = route('feed').from('queue:in').to('queue:work').to('queue:audit');
const work = route('work')
  .from<number>('queue:work')
  .tap(({ body }) => body === 0 && failing(new Reject('No'))());

describe.each(BROKER_NAMES)('the metrics on %s', (broker) => {
  it('show the backlog of a stage with no replica, and then its wait and its dead letter', async () => {
    const { rig, app, scrape, reaches } = await measured(broker, [feed, work], ['feed']);
    for (const number of range(3)) await rig.send('in', number);
    await reaches('drover_queue_depth{stage="work",queue="work"}', 3);
    await reaches('drover_queue_depth{stage="",queue="audit"}', 3);
    await reaches('drover_dead_letters{stage="work",queue="work.dead"}', 0);
    const queuedBy = Date.now();
    await until(() => Date.now() > queuedBy + 300);

    await app.startRoute('work');
    await reaches('drover_dead_letters{stage="work",queue="work.dead"}', 1);
    await reaches('drover_queue_depth{stage="work",queue="work"}', 0);
    await reaches('drover_message_duration_seconds_count{stage="work"}', 3);
    const figures = await scrape();
    expect(figures['drover_queue_wait_seconds_bucket{stage="work",le="0.25"}']).toBe(0);
    expect(figures['drover_queue_wait_seconds_bucket{stage="work",le="900"}']).toBeGreaterThan(0);
  });
});

describe('the metrics', () => {
  it('leave out what an outage hides, and still answer', async () => {
    const [rabbit, redis] = [await startProxy(inject('rabbitUrl')), await startProxy(inject('redisUrl'))];
    const collect = route('collect').from('queue:in').aggregate({ size: 9 });
    const { rig, scrape, reaches } = await measured('rabbitmq', [collect], undefined, {
      RABBITMQ_URL: rabbit.url,
      REDIS_URL: redis.url,
    });
    await rig.send('in', 1);
    await until(
      async () =>
        (await scrape())['drover_oldest_open_group_seconds{stage="collect",step="aggregate1"}']! > 0,
    );
    const shared = async () =>
      Object.keys(await scrape()).filter((series) => /depth|dead_letters|group/.test(series));
    await until(async () => (await shared()).length === 6);

    for (const proxy of [rabbit, redis]) proxy.goDown();
    await until(async () => (await shared()).length === 0);
    await reaches('drover_stage_ready{stage="collect"}', 0);
    for (const proxy of [rabbit, redis]) proxy.comeBack();
    await until(async () => (await shared()).length === 6);
  });

  it("sample a burst's wait on RabbitMQ all along it", async () => {
    const { rig, scrape, reaches } = await measured('rabbitmq', [route('a').from('queue:in')]);
    const queue = rig.spec('in');
    await Promise.all(range(160).map((number) => rig.broker.send(queue, numbered(number))));
    await reaches('drover_message_duration_seconds_count{stage="a"}', 160);
    const sampled = (await scrape())['drover_queue_wait_seconds_count{stage="a"}']!;
    expect([sampled >= 10, sampled < 160]).toEqual([true, true]);
  });

  it('show a server that has been away from the start, and how many replicas each stage is meant to have', async () => {
    const proxy = await startProxy(inject('rabbitUrl'));
    proxy.goDown();
    const [port] = await freePorts(1);
    const fleetFile = `import { fleet, route } from 'drover';
      export default fleet({ name: 'f', routes: [
        route('a').from('queue:a').to('direct:inner'),
        route('b').from('queue:b').deploy({ minReplicas: 0 }),
        route('inner').from('direct:inner'),
      ] });`;
    const worker = new Drover(['run', 'a', 'b', `--admin-port=${port}`], {
      cwd: folderWith({ 'topology/fleet.ts': fleetFile }),
      env: { RABBITMQ_URL: proxy.url },
    });
    onTestFinished(() => void worker.child.kill('SIGKILL'));
    await worker.logged('Cannot reach');
    const series = [
      'connection_up{to="broker"}',
      ...['a', 'b', 'inner'].map((stage) => `stage_min_replicas{stage="${stage}"}`),
    ];
    expect(
      await Promise.all(series.map((each) => metric(`http://127.0.0.1:${port}`, `drover_${each}`))),
    ).toEqual([0, 1, 0, 0]);
  });

  it("take another sender's wait from AMQP's timestamp, unless that is nonsense", async () => {
    const { rig, scrape, reaches } = await measured('rabbitmq', [route('a').from('queue:in')]);
    const channel = await foreignChannel();
    for (const timestamp of [Math.floor(Date.now() / 1000) - 1000, Date.now(), undefined])
      channel.sendToQueue(`${rig.prefix}in`, Buffer.from('1'), { timestamp });
    await reaches('drover_message_duration_seconds_count{stage="a"}', 3);
    expect(await scrape()).toMatchObject({
      'drover_queue_wait_seconds_bucket{stage="a",le="900"}': 0,
      'drover_queue_wait_seconds_bucket{stage="a",le="3600"}': 1,
      'drover_queue_wait_seconds_count{stage="a"}': 1,
    });
  });

  it('time each endpoint and count its failures, under a name with no secret and nothing from a message', async () => {
    const url = await serve((request, response) =>
      response.writeHead(request.url!.includes('bad') ? 400 : 200).end(),
    );
    const calls = route('calls')
      .from<string>('queue:in')
      .toD('queue:for.${body}')
      .to('{{hook:log:x}}')
      .to(`${url.replace('//', '//ada:pw@')}/secret/path?key=secret`)
      .to(`${url}/bad`);
    const { rig, scrape, reaches } = await measured('bullmq', [calls]);
    for (const body of ['a', 'b']) await rig.send('in', body);
    await reaches('drover_messages_total{stage="calls",outcome="dead"}', 2);
    const named = async (metric: string) =>
      Object.entries(await scrape()).flatMap(([series, value]) =>
        series.startsWith(metric) ? [[/uri="(.*)"/.exec(series)![1], value]] : [],
      );
    expect(Object.fromEntries(await named('drover_endpoint_duration_seconds_count'))).toEqual({
      'queue:': 2,
      '{{hook}}': 2,
      [url]: 4,
    });
    expect(Object.fromEntries(await named('drover_endpoint_failures_total'))).toEqual({
      'queue:': 0,
      '{{hook}}': 0,
      [url]: 2,
    });
  });
});

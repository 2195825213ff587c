import { json, queue, Reject, route } from 'drover';
import { describe, expect, inject, it } from 'vitest';
import { hold } from '../conformance/broker.ts';
import { range } from '../support/basics.ts';
import { createDeployment } from '../support/deployment.ts';
import { startProxy } from '../support/proxy.ts';
import { connectTo, serversOn } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';

describe('a bridge', () => {
  it('carries bodies and headers through every broker, and asks across them', async () => {
    const rig = await createRig(serversOn('rabbitmq'));
    await rig.start([
      route('one').from('queue:in').to('activemq:topic:hop'),
      route('two')
        .from('activemq:topic:hop')
        .to(queue('hop', { broker: 'bullmq' })),
      route('three').from('bullmq:hop').request('activemq:queue:echo').to('rabbitmq:out'),
      route('echo').from('activemq:echo'),
    ]);
    const message = {
      contentType: 'image/png',
      headers: { count: 1, name: 'é', list: [true], expires: 'never' },
    };
    await rig.send('in', Buffer.from([0, 255]), message);
    expect(await (await rig.listen('out')).take(1)).toMatchObject([
      { body: Buffer.from([0, 255]), headers: message.headers },
    ]);
  });

  it('acknowledges nothing while the far broker is away, and keeps failures on the near one', async () => {
    const [rig, proxy] = [await createRig(serversOn('rabbitmq')), await startProxy(inject('activeMqUrl'))];
    const bridge = route('bridge')
      .from<number>('queue:in')
      .retry({ attempts: 1 })
      .tap(({ body }) => body === 0 && Promise.reject(new Reject('no')))
      .to('activemq:out');
    const worker = await rig.start([bridge], { servers: serversOn('rabbitmq', { ACTIVEMQ_URL: proxy.url }) });
    proxy.goDown();
    await until(() => !worker.ready);
    await Promise.all(range(4).map((number) => rig.send('in', number)));
    await until(() => rig.count('dead') === 1 && worker.stages[0]?.inFlight === 3);
    await worker.stop(0);
    await until(async () => (await rig.depth('in')) === 3);

    await rig.start([bridge]);
    const far = await hold(await connectTo(serversOn('activemq')), rig.spec('out'));
    await far.take(3);
    expect([far.numbers().sort(), await rig.depth('in.dead')]).toEqual([[1, 2, 3], 1]);
  });

  it('keeps a batch whole across brokers, with its failed parts beside their source', async () => {
    const [rig, near] = [await createRig(serversOn('bullmq')), await connectTo(serversOn('activemq'))];
    const routes = [
      route('split')
        .from(queue('in', json<number[]>(), { broker: 'activemq' }))
        .split(({ body }) => body, { batch: 'b' })
        .tap(({ body }) => body === 1 && Promise.reject(new Reject('no')))
        .to('rabbitmq:parts'),
      route('work').from('rabbitmq:parts').to('bullmq:done'),
      route('join').from('queue:done').gather('b', { idle: 500 }).to('queue:out'),
    ];
    await rig.start(routes, { only: ['split', 'join'] });
    await near.send(rig.spec('in'), { id: 'whole', body: Buffer.from('[0,1,2]'), headers: {} });
    await (await hold(near, rig.spec('in.dead'))).take(1);
    const pastIdle = Date.now() + 1500;
    await until(() => Date.now() > pastIdle);
    await rig.start(routes, { only: ['work'] });
    expect(await (await rig.listen('out')).take(1)).toMatchObject([
      { body: { completedBy: 'batch', parts: [{ body: 0 }, { body: 2 }], failed: [{ index: 1 }] } },
    ]);
  });

  it.each([
    [route('a').from('queue:in').forward('activemq:b'), "is on another broker than the stage's source", {}],
    [route('a').from('activemq:exchange:b'), 'only RabbitMQ has exchanges', {}],
    [
      route('a').from('queue:in').to('activemq:b'),
      "The broker 'activemq' needs ACTIVEMQ_URL",
      { ACTIVEMQ_URL: '' },
    ],
  ])('is refused at the start: %#', async (bridge, reason, env) => {
    const rig = await createRig(serversOn('rabbitmq', env));
    await expect(rig.start([bridge])).rejects.toThrow(reason);
  });
});

it.each(['rabbitmq', 'activemq', 'bullmq'])(
  'the CLI publishes to a topic on %s by name, and browses a copy',
  async (name) => {
    const { run } = await createDeployment(() => ['--fleet=test/fixtures/fleet.ts'], { DROVER_BROKER: name });
    expect(await run(['publish', `${name}:topic:news?key=eu.fr&expiresIn=1h`, '--body=1'])).toMatchObject({
      code: 0,
      stderr: '',
    });
    expect(await run(['browse', 'topic:news'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("copy of it: 'news.fixture.read'"),
    });
    const { stdout } = await run(['browse', 'news.fixture.read', '--json']);
    expect(JSON.parse(stdout)).toMatchObject({
      headers: { drover_key: 'eu.fr', drover_expires: expect.any(Number) },
      body: 1,
    });
  },
);

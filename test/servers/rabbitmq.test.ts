import { route } from 'drover';
import { describe, expect, inject, it } from 'vitest';
import { drain, hold, numbered, numberOf } from '../conformance/broker.ts';
import { collect, range, recordingLog, unique } from '../support/basics.ts';
import { connectRabbit, foreignChannel, management, realServers } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';

const newQueue = () => ({ name: unique(), type: 'quorum' as const });

async function foreignQueue(options: object, count = 5) {
  const [channel, name] = [await foreignChannel(), unique()];
  await channel.assertQueue(name, options);
  for (const number of range(count)) channel.sendToQueue(name, Buffer.from(`${number}`));
  await channel.waitForConfirms();
  return {
    channel,
    name,
    settlesAt: (ready: number) => until(async () => (await channel.checkQueue(name)).messageCount === ready),
  };
}

describe('queues on RabbitMQ', () => {
  it('are quorum queues unless the route says classic, and are all made at the start', async () => {
    const rig = await createRig(realServers());
    await rig.start([
      route('work')
        .from('queue:in')
        .retry({ delay: '1h' })
        .to('queue:out?type=classic')
        .tap(() => Promise.reject(new Error('no'))),
    ]);
    const details = (name: string): Promise<any> =>
      management(`queues/%2F/${rig.prefix}${name}`).then((response) => response.json());
    expect(await Promise.all(['in', 'in.dead', 'out', 'in.retry.1h'].map(details))).toMatchObject([
      { type: 'quorum', arguments: { 'x-delivery-limit': 1_000_000 } },
      { type: 'quorum' },
      { type: 'classic', durable: true },
      {
        type: 'quorum',
        arguments: { 'x-dead-letter-strategy': 'at-least-once', 'x-overflow': 'reject-publish' },
      },
    ]);
  });

  it('are used as they are, with a warning for a delivery limit', async () => {
    const { name } = await foreignQueue({ arguments: { 'x-queue-type': 'quorum', 'x-delivery-limit': 3 } });
    const { log, lines } = recordingLog();
    await (await hold(await connectRabbit({ log }), { name, type: 'quorum' })).take(5);
    expect(lines).toMatchObject([
      { level: 'warn', msg: expect.stringContaining('it has a delivery limit of 3') },
    ]);
  });

  it('come back when they are deleted, for a sender and for a consumer', async () => {
    const [broker, channel, queue, lonely] = [
      await connectRabbit(),
      await foreignChannel(),
      newQueue(),
      newQueue(),
    ];
    await broker.send(lonely, numbered(0));
    await channel.deleteQueue(lonely.name);
    await broker.send(lonely, numbered(1));
    expect(
      (await collect(broker.browse({ name: lonely.name, type: 'quorum' }, { limit: 9 }))).map(numberOf),
    ).toEqual([1]);

    const held = await hold(broker, queue);
    await channel.deleteQueue(queue.name);
    await broker.send(queue, numbered(2));
    await held.take(1);
    expect(held.numbers()).toEqual([2]);
  });

  it('leave the input unacknowledged while its dead-letter queue is full', async () => {
    const [rig, channel] = [await createRig(realServers()), await foreignChannel()];
    const dead = `${rig.prefix}in.dead`;
    await channel.assertQueue(dead, { maxLength: 1, arguments: { 'x-overflow': 'reject-publish' } });
    await rig.send('in.dead', 'in the way');
    const worker = await rig.start([route('work').from('queue:in')], { callTimeout: 4000 });
    await rig.send('in', Buffer.from('{broken'));
    await until(() => rig.logs.some(({ msg }) => msg.startsWith('Cannot settle it yet')));
    expect([worker.stages[0]?.inFlight, rig.settled]).toEqual([1, []]);
    await channel.purgeQueue(dead);
    await until(() => rig.count('dead') === 1);
    expect(await channel.get(dead)).toMatchObject({ content: Buffer.from('{broken') });
  });

  it('slow the source when they are full, and repeat no earlier step', async () => {
    const [rig, channel] = [await createRig(realServers()), await foreignChannel()];
    await channel.assertQueue(`${rig.prefix}full`, {
      maxLength: 5,
      arguments: { 'x-overflow': 'reject-publish' },
    });
    for (const number of range(30)) await rig.send('in', number);
    const worker = await rig.start([
      route('work').from('queue:in', { concurrency: 10 }).to('queue:audit').to('queue:full'),
    ]);
    await until(async () => worker.connections.sendsStalled && (await rig.depth('audit')) === 15);
    expect(await rig.depth('in')).toBe(15);
    await (await rig.listen('full')).take(30);
    expect([await rig.depth('audit'), rig.count('retried')]).toEqual([30, 0]);
  });

  it('keep a message whose headers leave no room for a retry or a reason', async () => {
    const rig = await createRig(realServers());
    const headers = { big: 'x'.repeat(65_515) };
    await rig.start([
      route('work')
        .from('queue:in')
        .tap(() => Promise.reject(new Error('no'))),
    ]);
    await rig.send('in', 1, { headers });
    expect(await (await rig.listen('in.dead')).take(1)).toMatchObject([
      { headers: { drover_wrapped: true, drover_error: 'no' }, body: { headers, body: Buffer.from('1') } },
    ]);
  });

  it('refuse headers that AMQP cannot hold, and confirm later sends rightly', async () => {
    const [broker, queue] = [await connectRabbit(), newQueue()];
    const huge = { ...numbered(0), headers: { big: 'x'.repeat(70_000) } };
    await expect(broker.send(queue, huge)).rejects.toMatchObject({
      name: 'Reject',
      code: 'DROVER_TOO_LARGE',
    });
    await broker.send(queue, numbered(1));
    expect((await collect(broker.browse(queue, { limit: 9 }))).map(numberOf)).toEqual([1]);
  });
});

describe('a foreign client', () => {
  it('calls a stage, and finds its own properties on a dead letter', async () => {
    const [rig, channel] = [await createRig(realServers()), await foreignChannel()];
    await rig.start([
      route('work')
        .from<number>('queue:in')
        .map(({ body }) => body + 1),
    ]);
    const { queue: replyTo } = await channel.assertQueue('', { exclusive: true });
    channel.sendToQueue(`${rig.prefix}in`, Buffer.from('41'), {
      contentType: 'application/json',
      replyTo,
      correlationId: 'c1',
    });
    expect(await until(() => channel.get(replyTo))).toMatchObject({
      content: Buffer.from('42'),
      properties: { correlationId: 'c1' },
    });

    const headers = {
      at: { '!': 'timestamp', value: 1_700_000_000 },
      price: { '!': 'decimal', value: { places: 2, digits: 150 } },
    };
    const properties = {
      contentType: 'application/json',
      type: 'order',
      appId: 'shop',
      priority: 3,
      timestamp: 5,
      correlationId: 'c2',
      headers,
    };
    channel.sendToQueue(`${rig.prefix}in`, Buffer.from('{'), { ...properties, expiration: 600_000 });
    expect(await until(() => channel.get(`${rig.prefix}in.dead`))).toMatchObject({
      properties: { ...properties, expiration: undefined },
    });
  });
});

describe('browsing a foreign queue', () => {
  it.each([
    ['it has a delivery limit of 3', { arguments: { 'x-queue-type': 'quorum', 'x-delivery-limit': 3 } }],
    [
      'it may have a delivery limit',
      { arguments: { 'x-queue-type': 'quorum', 'x-max-length': 99, 'x-delivery-limit': 3 } },
    ],
    ['its arguments cannot be read', { autoDelete: true }],
  ])('is refused when %s, and ten tries lose nothing', async (reason, options) => {
    const [broker, { name, settlesAt }] = [await connectRabbit(), await foreignQueue(options)];
    for (const attempt of range(10)) {
      await expect(
        collect(broker.browse({ name, type: 'quorum' }, { limit: 5 })),
        `look ${attempt}`,
      ).rejects.toThrow(reason);
    }
    await settlesAt(5);
  });

  it('is allowed for a plain classic queue, and with force', async () => {
    const broker = await connectRabbit();
    const [classic, limited] = [
      await foreignQueue({}),
      await foreignQueue({ arguments: { 'x-queue-type': 'quorum', 'x-delivery-limit': 3 } }),
    ];
    expect(await collect(broker.browse({ name: classic.name, type: 'quorum' }, { limit: 9 }))).toHaveLength(
      5,
    );
    expect(
      await collect(broker.browse({ name: limited.name, type: 'quorum' }, { limit: 9, force: true })),
    ).toHaveLength(5);
  });

  it('asks the management API, which also sees policies', async () => {
    const broker = await connectRabbit({ managementUrl: inject('managementUrl') });
    const capped = await foreignQueue({ maxLength: 99 });
    expect(await collect(broker.browse({ name: capped.name, type: 'quorum' }, { limit: 9 }))).toHaveLength(5);

    const ours = newQueue();
    const policy = { pattern: `^${ours.name}$`, definition: { 'delivery-limit': 2 } };
    await management(`policies/%2F/${ours.name}`, { method: 'PUT', body: JSON.stringify(policy) });
    await broker.send(ours, numbered(0));
    const refusal = () =>
      collect(broker.browse({ name: ours.name, type: 'quorum' }, { limit: 1 })).then(() => 'allowed', String);
    expect(await until(async () => (await refusal()).match(/allowed|delivery limit of 2/)?.[0])).toBe(
      'delivery limit of 2',
    );
  });
});

describe('an existing exchange', () => {
  it('is read and sent to by routing key, and a key that it cannot route is an error', async () => {
    const [rig, channel, name] = [await createRig(realServers()), await foreignChannel(), unique()];
    await channel.assertExchange(name, 'direct');
    await rig.start([
      route('send')
        .from<string>('queue:in')
        .retry({ attempts: 1 })
        .to(`rabbitmq:exchange:${name}`, { key: ({ body }) => body }),
      route('read')
        .from(`rabbitmq:exchange:${name}?keys=red,green`)
        .map(({ body, headers }) => [body, headers.drover_key])
        .to('queue:out'),
    ]);
    channel.publish(name, 'green', Buffer.from('foreign'), { contentType: 'text/plain' });
    await channel.waitForConfirms();
    await Promise.all(['blue', 'red', 'blue'].map((key) => rig.send('in', key)));

    const out = await (await rig.listen('out')).take(2);
    expect(out.map(({ body }) => body)).toEqual([
      ['foreign', 'green'],
      ['red', 'red'],
    ]);
    const dead = await (await rig.listen('in.dead')).take(2);
    const reason = `The exchange '${name}' routes the key 'blue' to no queue`;
    expect(dead.map(({ headers }) => headers.drover_error)).toEqual([reason, reason]);
  });

  it("is never made, and may be one of RabbitMQ's own", async () => {
    const rig = await createRig(realServers());
    await expect(rig.start([route('a').from('queue:in').to('rabbitmq:exchange:absent')])).rejects.toThrow(
      "RabbitMQ has no exchange named 'absent'",
    );
    const key = unique();
    await rig.start([
      route('a').from('queue:in').to(`rabbitmq:exchange:amq.topic?key=${key}.x`),
      route('b').from(`rabbitmq:exchange:amq.topic?keys=${key}.*`).to('queue:out'),
    ]);
    await rig.send('in', 1);
    expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: 1 }]);
  });
});

it('a topic whose exchange is deleted is made again, with the copies that its sender knows of', async () => {
  const [rig, channel] = [await createRig(realServers()), await foreignChannel()];
  await rig.start([
    route('a').from('queue:in').to('topic:news'),
    route('b').from('topic:news').to('queue:out'),
  ]);
  await channel.deleteExchange(`${rig.prefix}news`);
  await rig.send('in', 1);
  expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: 1 }]);
});

it('a delayed message whose queue is gone holds up no other, and arrives when it can', async () => {
  const [broker, channel, gone, queue] = [
    await connectRabbit(),
    await foreignChannel(),
    newQueue(),
    newQueue(),
  ];
  await broker.declare(gone, { delay: 1 });
  await channel.deleteQueue(gone.name);
  await Promise.all(range(100).map((number) => broker.send(gone, numbered(number), { delay: 50 })));
  await broker.send(queue, numbered(7), { delay: 50 });
  expect(await drain(broker, queue, 1)).toEqual([7]);
  expect(new Set(await drain(broker, gone, 100)).size).toBe(100);
});

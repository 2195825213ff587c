import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { json, mqtt, route, text } from 'drover';
import { connectAsync } from 'mqtt';
import { describe, expect, it, onTestFinished } from 'vitest';
import { systemClock } from '../../shared/core/clock.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { failing, hang, range, started, tempFolder, unique } from '../support/basics.ts';
import { startProxy } from '../support/proxy.ts';
import { createRig } from '../support/rig.ts';
import { startMosquitto } from '../support/servers/mosquitto.ts';
import { TRACE } from '../support/traces.ts';
import { latch, until } from '../support/until.ts';

const url = process.env.TEST_MQTT_URL!;
const sorted = (numbers: Iterable<number>) => [...numbers].sort((a, b) => a - b);

async function setUp() {
  const [topic, rig, device] = [
    unique(),
    await createRig(memoryServers(systemClock)),
    await connectAsync(url, { protocolVersion: 5 }),
  ];
  onTestFinished(() => device.endAsync());
  return {
    topic,
    rig,
    device,
    reader: (options = {}) =>
      route('read').from(mqtt(`${topic}/#`, json<number>(), { url, lease: 600, ...options })),
    publish: async (numbers: number[]) => {
      for (const number of numbers) await device.publishAsync(`${topic}/n`, String(number), { qos: 1 });
    },
  };
}

it('carries trace context over MQTT, and no other header', async () => {
  const { rig, topic, reader } = await setUp();
  const out = await rig.listen('out');
  await rig.start([
    reader().to('queue:out'),
    route('send')
      .from<number>('queue:in')
      .to(mqtt(`${topic}/n`, json<number>(), { url })),
  ]);
  await rig.send('in', 1, { headers: { ...TRACE, mine: 'x' } });
  const [{ headers }] = await out.take(1);
  expect([headers, headers.mine]).toEqual([expect.objectContaining(TRACE), undefined]);
});

describe('reading MQTT', () => {
  it('shares the messages among replicas, each of which runs many at once', async () => {
    const { rig, reader, publish } = await setUp();
    const [taken, held] = [range(3).map((): number[] => []), latch()];
    for (const own of taken)
      await rig.start([reader({ concurrency: 10 }).tap(({ body }) => (own.push(body), held.opened))]);
    await publish(range(200));
    await until(() => taken.flat().length >= 30);
    expect(taken.map(({ length }) => length)).toEqual([10, 10, 10]);
    held.open();
    await until(() => rig.count('completed') === 200);
    expect(sorted(taken.flat())).toEqual(range(200));
  });

  it('acknowledges only after the route, so what a replica held or was dealt later goes to another', async () => {
    const { rig, reader, publish } = await setUp();
    const [done, state] = [new Set<number>(), { held: 0 }];
    const leaving = await rig.start([reader().tap(() => (state.held++, hang()))]);
    await rig.start([reader().tap(({ body }) => done.add(body))]);
    await publish(range(20));
    await until(() => state.held + done.size === 20);
    expect(state.held).toBeGreaterThan(0);
    await leaving.stop(0);
    await publish(range(300).slice(20));
    await until(() => done.size === 300);
  });

  it('finds what came while no replica ran, and repeats nothing that was finished', async () => {
    const { rig, reader, publish } = await setUp();
    const read: number[] = [];
    const start = () => rig.start([reader().tap(({ body }) => read.push(body))]);
    const replicas = [await start(), await start()];
    await publish(range(10));
    await until(() => read.length === 10);
    await Promise.all(replicas.map((replica) => replica.stop()));
    await publish(range(30).slice(10));
    await start();
    await until(() => read.length >= 30);
    expect(sorted(read)).toEqual(range(30));
  });

  it('keeps the order through a restart, with a concurrency of 1', async () => {
    const { rig, reader, publish } = await setUp();
    const [read, held] = [[] as number[], latch()];
    const start = () =>
      rig.start([reader({ concurrency: 1 }).tap(({ body }) => (read.push(body), held.opened))]);
    const first = await start();
    await publish(range(20));
    await until(() => read.length > 0);
    const stopping = first.stop();
    held.open();
    await stopping;
    await start();
    await until(() => read.length >= 20);
    expect(read).toEqual(range(20));
  });

  it('is unready while the broker is away, and then misses nothing', async () => {
    const [{ rig, reader, publish }, proxy] = [await setUp(), await startProxy(url)];
    const out = await rig.listen('out');
    const worker = await rig.start([
      reader({ url: proxy.url })
        .retry({ delay: 5 })
        .tap(failing(new Error('Once'), 1))
        .to('queue:out'),
    ]);
    proxy.goDown();
    await until(() => !worker.ready);
    await publish(range(5));
    proxy.comeBack();
    expect([sorted((await out.take(5)).map(({ body }) => body)), rig.count('retried')]).toEqual([
      range(5),
      1,
    ]);
    await until(() => worker.ready);
  });

  it('runs once for each pattern that fits, takes no drover_ header, and keeps what waited for a pattern that the route has lost', async () => {
    const { rig, topic, device } = await setUp();
    const out = await rig.listen('out');
    const reading = (patterns: any) =>
      rig.start([route('read').from(mqtt(patterns, { url })).to('queue:out')]);
    const first = await reading({ [`${topic}/+`]: json(), [`${topic}/#`]: text() });
    await device.publishAsync(`${topic}/a`, '1', {
      qos: 1,
      properties: { userProperties: { drover_id: 'x', drover_file_name: 'x', unit: 'C' } },
    });
    const both = await out.take(2);
    expect([new Set(both.map(({ body }) => body)), new Set(both.map(({ id }) => id)).size]).toEqual([
      new Set([1, '1']),
      2,
    ]);
    expect(Object.keys(both[0].headers).sort()).toEqual(['drover_mqtt_pattern', 'drover_mqtt_topic', 'unit']);

    await first.stop();
    await device.publishAsync(`${topic}/x/y`, 'waited', { qos: 1 });
    await reading({ [`${topic}/+`]: json() });
    for (const [where, body] of [
      ['a/b', '2'],
      ['a', '3'],
      ['a', '4'],
    ])
      await device.publishAsync(`${topic}/${where}`, body!, { qos: 1 });
    expect((await out.take(4)).slice(2).map(({ body }) => body)).toEqual([3, 4]);
    expect(await (await rig.listen('read.dead')).take(1)).toMatchObject([{ body: Buffer.from('waited') }]);
  });

  it('has one reader at a time when it is not shared, which gets what is retained', async () => {
    const { rig, reader, publish, device, topic } = await setUp();
    await device.publishAsync(`${topic}/kept`, '7', { qos: 1, retain: true });
    const taken = range(2).map((): number[] => []);
    const replicas = [];
    for (const own of taken)
      replicas.push(await rig.start([reader({ shared: false }).tap(({ body }) => own.push(body))]));
    await publish([1]);
    await until(() => taken[0]?.length === 2);
    await replicas[0]?.stop();
    await publish([2]);
    await until(() => taken[1]?.includes(2));
    expect(taken).toEqual([[7, 1], [2]]);
  });
});

describe('publishing to MQTT', () => {
  it('sends many at once over TLS, each with its id, its type and the headers that were asked for', async () => {
    const { rig, device, topic } = await setUp();
    const packets: any[] = [];
    await device.on('message', (_, __, packet) => packets.push(packet)).subscribeAsync(topic, { qos: 1 });
    const secure = `${process.env.TEST_MQTTS_URL}?cacertfile=${process.env.TEST_CERTIFICATES}/ca.pem`;
    await rig.start([
      route('send')
        .from('queue:in')
        .to(mqtt(topic, json(), { url: secure, sendHeaders: 'unit' })),
    ]);
    await Promise.all(
      range(300).map((number) => rig.send('in', number, { headers: { unit: 'C', secret: 's' } })),
    );
    await until(() => packets.length === 300 && rig.count('completed') === 300);
    expect(sorted(packets.map(({ payload }) => Number(payload)))).toEqual(range(300));
    expect(packets[0].properties).toEqual({
      contentType: 'application/json',
      userProperties: { unit: 'C', drover_id: expect.any(String) },
    });
    expect(rig.logs.filter(({ level }) => level === 'warn')).toEqual([]);
  });

  it('keeps its input until a broker that was away has confirmed', async () => {
    const [{ rig, device, topic }, proxy] = [await setUp(), await startProxy(url)];
    const got: string[] = [];
    await device.on('message', (_, payload) => got.push(String(payload))).subscribeAsync(topic, { qos: 1 });
    await rig.start([
      route('send')
        .from('queue:in')
        .to(mqtt(topic, json(), { url: proxy.url })),
    ]);
    proxy.goDown();
    await rig.send('in', 1);
    await until(() => rig.logs.some(({ msg }) => msg.startsWith('Lost the MQTT broker')));
    expect(rig.settled).toEqual([]);
    proxy.comeBack();
    await until(() => rig.count('completed') && got.includes('1'));
  });

  it('says what a broker refuses, and sends it nothing that would end the connection', async () => {
    const rules = join(tempFolder(), 'rules');
    writeFileSync(rules, 'topic readwrite open/#\n');
    const broker = await startMosquitto([`acl_file ${rules}`, 'max_packet_size 1000']);
    onTestFinished(() => broker.dispose());
    const t = await started([route('send').from('direct:send').toD('mqtt:open/${body}?url={{url}}')], {
      url: broker.url,
    });
    const send = (topic: string, body: string, headers = {}) =>
      t.send(mqtt(topic, text(), { url: broker.url, sendHeaders: '*' }), body, { headers });

    await expect(send('open/a', 'x'.repeat(1000))).rejects.toMatchObject({ code: 'DROVER_TOO_LARGE' });
    await expect(send('open/a', 'x', { a: 'line\nbreak' })).rejects.toThrow('no control character');
    await expect(t.send('direct:send', '+')).rejects.toThrow('cannot be published to');
    await t.send('direct:send', 'a/#');
    expect(JSON.stringify(t.logs)).not.toContain('Lost');
    await expect(send('closed', 'x')).rejects.toThrow(/Refused by the MQTT broker .*Not authorized/);
  });

  it('stops the start for a refused login, a bad pattern, or a request', async () => {
    const broker = await startMosquitto(['allow_anonymous false']);
    onTestFinished(() => broker.dispose());
    await expect(started([route('r').from(mqtt('a', text(), { url: broker.url }))])).rejects.toThrow(
      /Refused by the MQTT broker .*Not authorized/,
    );
    await expect(started([route('r').from(mqtt('a/#/b', text(), { url }))])).rejects.toThrow(
      'is no MQTT pattern',
    );
    await expect(started([route('r').from('queue:in').request('mqtt:a')])).rejects.toThrow(
      'MQTT takes only to',
    );
  });
});

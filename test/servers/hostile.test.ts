// What only a real process or a foreign client can show. The rest is in conformance/hostile.ts and limits.ts.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { Queue } from 'bullmq';
import { route, sse } from 'drover';
import { describe, expect, it, onTestFinished } from 'vitest';
import { BROKER_NAMES } from '../../shared/brokers/broker.ts';
import { filesIn, range } from '../support/basics.ts';
import { drover, ROOT } from '../support/cli.ts';
import { deployFixture } from '../support/deployment.ts';
import { drop } from '../support/orders.ts';
import { PLAIN_CLIENTS } from '../support/plain/index.ts';
import { foreignChannel, realServers, serverEnv, URL_VARIABLES } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';

const SMALL_HEAP = { NODE_OPTIONS: '--max-old-space-size=96' };
const brackets = (depth: number) => '['.repeat(depth) + ']'.repeat(depth);

describe.each(BROKER_NAMES)('on %s,', (broker) => {
  it('a body that would exhaust the heap is refused, and its worker lives', async () => {
    const { rig, launch } = await deployFixture(
      { DROVER_BROKER: broker, BULLMQ_LOCK_DURATION: '' },
      'harmful',
    );
    const worker = launch(['run', 'relay'], { env: { ...SMALL_HEAP, DROVER_MAX_BODY_SIZE: '8MB' } });
    const dead = await rig.listen('in.dead', { decode: false });
    const bodies = [brackets(4_000_000), `[${'{},'.repeat(3_000_000)}0]`].map((text) => Buffer.from(text));
    for (const [at, body] of bodies.entries()) {
      await rig.send('in', body);
      expect(body.equals((await dead.take(at + 1))[at].body)).toBe(true);
    }
    expect(dead.received.map(({ headers }) => /DROVER_MAX_\w+/.exec(headers.drover_error)?.[0])).toEqual([
      'DROVER_MAX_NESTING',
      'DROVER_MAX_BODY_SIZE',
    ]);
    expect(await worker.stop()).toBe(0);
  });

  it("another client's broken notes block no queue", async () => {
    const rig = await createRig(realServers({ DROVER_BROKER: broker }));
    await rig.start([route('relay').from('queue:in').to('queue:out')]);
    const client = await PLAIN_CLIENTS[broker](serverEnv()[URL_VARIABLES[broker]]);
    onTestFinished(() => client.close() as Promise<void>);
    const forged = [
      { drover_typed: 'a,b', a: brackets(4000), b: '{"$drover":["bytes",{"length":1e9}]}' },
      { drover_escaped: 'true', drover_user_: 'x', 'drover_user_%': 'x', drover_queued_at: 'soon' },
      { drover_delay_for: 'queue:elsewhere', drover_wrapped: 'true' },
      JSON.parse('{"__proto__":"x","hasOwnProperty":"x","constructor":"x"}'),
    ];
    await client.send(
      `${rig.prefix}in`,
      forged.map((headers, at) => ({ headers, text: `${at}` })),
    );
    expect((await (await rig.listen('out')).take(4)).map(({ body }) => body).sort()).toEqual(range(4));
  });

  it('no credential is in a log line, a metric or a dead letter', async () => {
    const { rig, launch, run } = await deployFixture(
      { DROVER_BROKER: broker, HARMFUL_TOKEN: 'KLMN-t0ken' },
      'harmful',
    );
    const worker = launch(['run', 'leak', '--log-level=debug', '--trace']);
    const { admin } = await worker.logged('Ready');
    // The second is cut short inside the secret.
    for (const padding of [0, 994]) await rig.send('in', padding);
    await until(async () => (await rig.depth('in.dead')) === 2);
    const shown = [
      await (await fetch(`${admin}/metrics`)).text(),
      (await run(['browse', 'in.dead', '--json'])).stdout,
      worker.stderr,
    ].join();
    expect(shown).toContain('*** amqp://127.0.0.1');
    expect(shown).not.toMatch(/KLMN|t0ken|guest|p%40ss|qu3ry/);
  });
});

it('on RabbitMQ, a header that is nested ten thousand deep is kept as it came', async () => {
  const [rig, channel] = [await createRig(realServers()), await foreignChannel()];
  await rig.start([route('relay').from('queue:in').to('queue:out')]);
  const deep = JSON.parse(brackets(10_000));
  channel.sendToQueue(`${rig.prefix}in`, Buffer.from('x'), { headers: { deep } });
  const { headers } = (await until(() => channel.get(`${rig.prefix}in.dead`))).properties;
  let depth = 0;
  for (let level = headers!.deep; level; level = level[0]) depth++;
  expect([depth, headers!.drover_error]).toEqual([10_000, expect.stringContaining('DROVER_MAX_NESTING')]);
});

it('on BullMQ, a job whose notes cannot be read is kept with them, and its worker lives', async () => {
  const { rig, launch } = await deployFixture(
    { DROVER_BROKER: 'bullmq', BULLMQ_LOCK_DURATION: '' },
    'harmful',
  );
  const worker = launch(['run', 'relay'], { env: SMALL_HEAP });
  const queue = new Queue(`${rig.prefix}in`, { connection: { url: serverEnv().REDIS_URL } });
  onTestFinished(() => queue.close());
  const dead = await rig.listen('in.dead');
  const notes = [
    'not JSON',
    brackets(3_000_000),
    `[${'{},'.repeat(2_000_000)}0]`,
    `{"headers":{"a":${brackets(600)}}}`,
    '{"encoding":"base64","headers":{"a":{"$drover":["later",1]}}}',
  ];
  for (const [at, drover] of notes.entries()) {
    await queue.add('message', at, { drover } as object);
    const { body, headers } = (await dead.take(at + 1))[at];
    expect([body, headers.drover_error_code, headers.drover_unreadable === drover]).toEqual([
      at,
      'DROVER_INVALID',
      true,
    ]);
  }
  expect(await worker.stop()).toBe(0);
});

it.each(['rabbitmq', 'activemq'])(
  'on %s, an event whose name no header can hold is kept, and its stream goes on',
  async (broker) => {
    const name = 'x'.repeat(70_000);
    const server = createServer((_, response) => {
      response.writeHead(200, { 'content-type': 'text/event-stream' });
      response.write(`event: ${name}\ndata: 1\n\ndata: 2\n\n`);
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    const rig = await createRig(realServers({ DROVER_BROKER: broker }));
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
    await rig.start([
      route('follow')
        .from(sse(url, { concurrency: 1 }))
        .to('queue:out'),
    ]);

    const [dead] = await (await rig.listen('follow.dead')).take(1);
    expect([dead.headers.drover_wrapped, dead.body.headers.drover_event === name]).toEqual([true, true]);
    expect(String((await (await rig.listen('out')).take(1))[0].body)).toBe('2');
  },
);

it('a file that unpacks without end, or has a row without end, is refused and kept, and its worker lives', async () => {
  const { launch, folder } = await deployFixture({}, 'harmful');
  const worker = launch(['run', 'unpack', 'rows'], { env: SMALL_HEAP });
  await worker.logged('Ready');
  const member = gzipSync(Buffer.alloc(10 * 2 ** 20));
  drop(join(folder, 'packed'), 'bomb.gz', Buffer.concat(range(400).map(() => member)));
  drop(join(folder, 'rows'), 'long.csv', `a,b\n1,${'x'.repeat(100 * 2 ** 20)}\n`);
  await worker.logged('Given up: .*the limit of maxRatio');
  await worker.logged('Given up: .*over 1MB, the limit of maxRow');
  expect(filesIn(join(folder, 'packed/failed'))).toContain('bomb.gz');
  expect(filesIn(join(folder, 'rows/failed'))).toContain('long.csv');
  expect(await worker.stop()).toBe(0);
});

const canMount = spawnSync('unshare', ['-rm', 'true']).status === 0;

it.runIf(canMount)(
  'a full disk holds messages back, uses no attempt, and leaves no half of a file',
  async () => {
    const { rig, launch, folder } = await deployFixture({}, 'harmful');
    const disk = join(folder, 'disk');
    mkdirSync(disk);
    const mount =
      'mount -t tmpfs -o size=1m none "$0" && head -c 1000000 /dev/zero > "$0/filler" && exec "$@"';
    const entrypoint = [
      'unshare',
      '-rm',
      'sh',
      '-c',
      mount,
      disk,
      process.execPath,
      join(ROOT, 'bin/drover.js'),
    ];
    const worker = launch(['run', 'write'], { entrypoint });
    const bodies = range(5).map((number) => String(number).repeat(100_000));
    for (const body of bodies) await rig.send('in', body);
    await worker.logged('Will retry: .*ENOSPC');

    const seen = `/proc/${worker.child.pid}/root${disk}`;
    expect(filesIn(join(seen, 'out'))).toEqual([]);
    rmSync(join(seen, 'filler'));
    await until(() => filesIn(join(seen, 'out')).length === bodies.length);
    const names = readdirSync(join(seen, 'out')).filter((name) => !name.startsWith('.'));
    expect(names.map((name) => readFileSync(join(seen, 'out', name), 'utf8')).sort()).toEqual(bodies);
  },
);

it('a limit that is wrongly set stops any command, by its name', async () => {
  expect(await drover(['queues'], { env: { DROVER_MAX_BODY_SIZE: 'lots' } })).toMatchObject({
    code: 1,
    stderr: 'drover: DROVER_MAX_BODY_SIZE must be a size, such as 500KB, 10MB or 2GB\n',
  });
});

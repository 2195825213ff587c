import { once } from 'node:events';
import { appendFileSync, copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'drover';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { drain, hold } from '../conformance/broker.ts';
import { collect, range, recordingLog } from '../support/basics.ts';
import { atTerminal, Drover, jsonLines, ROOT } from '../support/cli.ts';
import { createDeployment } from '../support/deployment.ts';
import { openArchive } from '../support/orders.ts';
import { startProxy } from '../support/proxy.ts';
import { foreignChannel, serverEnv, URL_VARIABLES } from '../support/real.ts';
import { until } from '../support/until.ts';

const FLEET = `--fleet=${join(ROOT, 'test/fixtures/failing.ts')}`;

async function setUp(broker: string, flags = [FLEET]) {
  const deployment = await createDeployment(() => flags, { DROVER_BROKER: broker });
  const { rig } = deployment;
  const env = serverEnv({ DROVER_BROKER: broker, DROVER_PREFIX: rig.prefix });
  const waiting = (name: string) => collect(rig.broker.browse(rig.spec(name), { limit: Infinity }));
  return {
    ...deployment,
    env,
    waiting,
    idsIn: async (name: string) => (await waiting(name)).map(({ id }) => id),
    /** A command that the test may stop or kill. */
    begin: (args: string[]) => {
      const process = new Drover([...args, ...flags], { env });
      onTestFinished(() => void process.child.kill('SIGKILL'));
      return process;
    },
    bury: (count: number) => {
      const headers = {
        drover_queue: rig.spec('in').name,
        drover_stage: 'work',
        drover_step: 'tap1',
        drover_error: 'No stock',
      };
      return Promise.all(range(count).map((n) => rig.send('in.dead', { n }, { id: `m${n}`, headers })));
    },
  };
}

const ids = (numbers: number[]) => numbers.map((n) => `m${n}`);

describe.each(['rabbitmq', 'activemq', 'bullmq'])('on %s', (broker) => {
  it('30 browses of 200, and one that is killed half way, leave all 500 in order with their attempts', async () => {
    const { rig, env, begin } = await setUp(broker, []);
    const headers = { drover_attempt: 2 };
    await Promise.all(
      range(500).map((n) => rig.send('q', { n, pad: 'x'.repeat(2000) }, { id: `m${n}`, headers })),
    );
    const client = await connect({ env, log: recordingLog().log });
    onTestFinished(() => client.stop());
    for (const round of range(30))
      expect(
        (await collect(client.browse('q', { limit: 200 }))).map(({ id }) => id),
        `round ${round}`,
      ).toEqual(ids(range(200)));

    // With nobody reading its output, it cannot end.
    const browser = begin(['browse', 'q', '--limit=200', '--json']);
    await once(browser.child.stdout, 'data');
    browser.child.stdout.pause();
    browser.child.kill('SIGKILL');
    browser.child.stdout.resume();
    expect(await browser.exited).toBe('SIGKILL');
    expect(jsonLines(browser.stdout).length).toBeLessThan(200);

    const left = await drain(rig.broker, rig.spec('q'), 500, (message) => [message.id, message.headers]);
    expect(left).toEqual(range(500).map((n) => [`m${n}`, headers]));
  });

  it('dead letters are listed by error, chosen, replayed with all their attempts, and dropped', async () => {
    const { run, launch, rig, idsIn, waiting } = await setUp(broker);
    const worker = launch(['run', 'work']);
    await worker.logged('Ready');
    for (const n of [...range(7), -1]) await rig.send('in', { n }, { id: `m${n}`, headers: { shop: 'a' } });
    await until(() => worker.logs.filter(({ msg }) => /^(Given up|Will retry)/.test(msg)).length === 8);
    await worker.stop();

    const [figures] = jsonLines((await run(['queues', '--json'])).stdout);
    const unknown = {
      activemq: { inFlight: null, retrying: null, consumers: null, rateIn: null },
      rabbitmq: { inFlight: null, rateIn: null },
    };
    const known = {
      stage: 'work',
      queue: 'in',
      ready: 0,
      inFlight: 0,
      retrying: 1,
      dead: 7,
      consumers: 0,
      rateIn: 0,
    };
    expect(figures).toMatchObject({ ...known, ...(unknown as any)[broker] });

    const errors = jsonLines((await run(['dead', 'list', 'work', '--json'])).stdout);
    expect(errors).toMatchObject([
      {
        count: 4,
        error: 'No stock',
        varies: false,
        stage: 'work',
        step: 'tap1',
        code: 'DROVER_REJECTED',
        advice: expect.stringContaining('replay'),
      },
      { count: 3, error: expect.stringMatching(/^Unknown product [135]$/), varies: true },
    ]);
    const dry = await run(['dead', 'replay', 'work', '--error', errors[1].key, '--dry-run']);
    expect(dry.stdout.trim().split('\n').sort()).toEqual([1, 3, 5].map((n) => `m${n}  Unknown product ${n}`));
    expect(await run(['dead', 'drop', 'work'])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('pass --yes'),
    });
    expect(await run(['dead', 'replay', 'work', 'm0', 'm9'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("No dead letter has the id 'm9'"),
    });
    expect(await idsIn('in.dead')).toHaveLength(7);

    expect(await run(['dead', 'replay', 'work', '--where', '${body.n} > 4'])).toMatchObject({
      code: 0,
      stdout: 'Replayed 2 dead letters of work\n',
    });
    expect((await run(['dead', 'replay', 'work', '--id', 'm1', '--body', '{"n":100}', '--yes'])).code).toBe(
      0,
    );
    expect(await run(['dead', 'drop', 'work', '--error', errors[0].key, '--yes'])).toMatchObject({
      code: 0,
      stdout: 'Dropped 3 dead letters of work\n',
    });
    expect(await idsIn('in.dead')).toEqual(['m3']);
    const back = (await waiting('in')).map(({ id, headers, body }) => [
      id,
      headers,
      Buffer.from(body).toString(),
    ]);
    expect(back.sort()).toEqual([
      ['m1', { shop: 'a' }, '{"n":100}'],
      ['m5', { shop: 'a' }, '{"n":5}'],
      ['m6', { shop: 'a' }, '{"n":6}'],
    ]);
  });

  it.each(['SIGKILL', 'SIGINT'] as const)(
    'a replay that gets %s loses nothing, and those not chosen stay',
    async (signal) => {
      const { rig, bury, begin, run, idsIn } = await setUp(broker);
      await bury(600);
      const chosen = ['dead', 'replay', 'work', '--where', '${body.n} >= 100'];
      const { received, take } = await rig.listen('in');
      const replay = begin([...chosen, '--rate', '20']);
      await take(5);
      expect(await replay.stop(signal)).toBe(signal === 'SIGINT' ? 1 : signal);
      await until(
        async () => new Set([...(await idsIn('in.dead')), ...received.map(({ id }) => id)]).size === 600,
      );
      expect(received.length).toBeLessThan(500);

      expect((await run(chosen)).code).toBe(0);
      await until(() => new Set(received.map(({ id }) => id)).size === 500);
      expect(await idsIn('in.dead')).toEqual(ids(range(100)));
      if (signal === 'SIGINT')
        expect([received.length, replay.stderr]).toEqual([
          500,
          expect.stringContaining('are where they were'),
        ]);
    },
  );

  it('an export with --raw is published back byte for byte', async () => {
    const { run, rig, waiting, folder } = await setUp(broker);
    const headers = {
      drover_error: 'No\u2066\n',
      bytes: Buffer.of(0, 255),
      deep: { list: [1, null, true] },
      CC: 'x',
      $drover: 1.5,
    };
    await rig.send('in.dead', Buffer.from(range(256)), {
      headers,
      contentType: 'image/png',
      correlationId: 'c',
      replyTo: '/queue/r',
    });
    await rig.send('in.dead', Buffer.from('{ "n": 12345678901234567890, "é": "🐑" }\r\n'));
    await rig.send('in.dead', Buffer.alloc(0), { contentType: undefined });
    const exported = await run(['dead', 'show', 'work', '--raw']);
    // As Windows PowerShell saves what is redirected.
    writeFileSync(join(folder, 'export'), `\ufeff${exported.stdout.replaceAll('\n', '\r\n')}`, 'utf16le');
    expect((await run(['publish', 'copy', '--raw', '--file', join(folder, 'export')])).stdout).toBe(
      'Published 3 messages to copy\n',
    );
    expect(await waiting('copy')).toEqual(await waiting('in.dead'));
    expect((await run(['browse', 'copy', '--raw'])).stdout).toBe(exported.stdout);
  });

  it('topology plan makes nothing, and apply makes all that a stage would', async () => {
    const { run, rig, idsIn } = await setUp(broker);
    await rig.send('in', { n: 1 }, { id: 'kept' });
    const plan = async (verb: string) =>
      Object.fromEntries(
        jsonLines((await run(['topology', verb, '--json'])).stdout).map(({ name, action }) => [
          name.slice(rig.prefix.length),
          action,
        ]),
      );
    const before = await plan('plan');
    const retries = broker === 'rabbitmq' ? ['in.retry.10m', 'events.retry.1s'] : [];
    expect(Object.keys(before).sort()).toEqual(
      [
        ...'in in.dead in.suspect out events events.dead events.suspect digests'.split(' '),
        ...retries,
      ].sort(),
    );
    expect([before.in, before.out]).toEqual(
      broker === 'activemq' ? ['unknown', 'unknown'] : ['keep', 'create'],
    );
    expect(await plan('apply')).toEqual(before);
    expect(new Set(Object.values(await plan('plan')))).toEqual(
      new Set([broker === 'activemq' ? 'unknown' : 'keep']),
    );
    expect(await idsIn('in')).toEqual(['kept']);
  });
});

it.each(['rabbitmq', 'activemq'] as const)(
  'on %s, a replay that loses its connection sends no more, and a count says so at once',
  async (broker) => {
    const { rig, env, bury, idsIn } = await setUp(broker);
    const variable = URL_VARIABLES[broker];
    const proxy = await startProxy(env[variable]);
    await bury(300);
    const { received, take } = await rig.listen('in');
    const start = (...args: string[]) => {
      const process = new Drover([...args, FLEET], { env: { ...env, [variable]: proxy.url } });
      onTestFinished(() => void process.child.kill('SIGKILL'));
      return process;
    };
    const watch = start('queues', 'in', '--watch', '--json');
    await until(() => watch.stdout !== '');
    const replay = start('dead', 'replay', 'work', '--rate', '5');
    await take(3);
    proxy.goDown();
    await until(() => jsonLines(watch.stdout).some(({ ready }) => ready === null));
    proxy.comeBack();
    expect([await replay.exited, replay.stderr]).toEqual([
      1,
      expect.stringContaining('and the rest are kept'),
    ]);
    await until(
      async () => new Set([...(await idsIn('in.dead')), ...received.map(({ id }) => id)]).size === 300,
    );
    const dead = await idsIn('in.dead');
    expect(received.filter(({ id }) => dead.includes(id)).length).toBeLessThan(10);
  },
);

describe('on RabbitMQ', () => {
  it('letters that another holds are not counted as none, nor exported as all', async () => {
    const { run, rig, bury } = await setUp('rabbitmq');
    await bury(2);
    await (await hold(rig.broker, rig.spec('in.dead'))).take(2);
    expect(jsonLines((await run(['queues', '--json'])).stdout)[0]).toMatchObject({
      dead: 0,
      atLeast: ['dead'],
    });
    for (const args of [
      ['show', 'work', '--raw'],
      ['drop', 'work', '--yes'],
    ])
      expect(await run(['dead', ...args])).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('may be holding letters'),
      });
  });

  it('ten browses of a foreign queue with a delivery limit of 3 lose nothing', async () => {
    const { run, rig } = await setUp('rabbitmq');
    const [channel, { name }] = [await foreignChannel(), rig.spec('in.dead')];
    await channel.assertQueue(name, { arguments: { 'x-queue-type': 'quorum', 'x-delivery-limit': 3 } });
    for (const n of range(5)) channel.sendToQueue(name, Buffer.from(`${n}`));
    await channel.waitForConfirms();
    const looks = [
      ...range(10).map(() => ['browse', 'in.dead']),
      ['dead', 'list', 'work'],
      ['dead', 'replay', 'work'],
    ];
    for (const result of await Promise.all(looks.map((args) => run(args))))
      expect(result).toMatchObject({
        code: 1,
        stdout: '',
        stderr: expect.stringMatching(/delivery limit of 3.*--force/),
      });
    expect((await run(['topology', 'plan'])).stdout).toMatch(
      /differs .*in\.dead +it has a delivery limit of 3/,
    );
    expect(await drain(rig.broker, rig.spec('in.dead'), 5)).toEqual(range(5));
  });

  it('a long browse goes by way of a file, and says so when there is no room for one', async () => {
    const { run, rig, folder: cwd, idsIn } = await setUp('rabbitmq', []);
    await Promise.all(
      range(1500).map((n) => rig.send('q', Buffer.alloc(3000, n), { id: `m${n}`, headers: { n } })),
    );
    expect(await run(['browse', 'q', '--all'], { cwd, env: { TMPDIR: '/dev/null' } })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('A long browse needs room in'),
    });
    for (const limit of [1200, 10, 1500]) {
      const shown = await collect(rig.broker.browse(rig.spec('q'), { limit }));
      expect(shown.map(({ body, headers }) => [body.at(-1), headers.n])).toEqual(
        range(limit).map((n) => [n % 256, n]),
      );
    }
    expect(await idsIn('q')).toEqual(ids(range(1500)));
  });

  it('queues --watch shows what is in flight, and rates, with the management API', async () => {
    const { rig, env } = await setUp('rabbitmq');
    await rig.broker.consume(rig.spec('in'), 2, () => undefined);
    await Promise.all(range(5).map((n) => rig.send('in', { n })));
    const watch = new Drover(['queues', 'in', '--watch', '--json', FLEET], {
      env: { ...env, RABBITMQ_MANAGEMENT_URL: inject('managementUrl') },
    });
    onTestFinished(() => void watch.child.kill('SIGKILL'));
    const row = await until(() => jsonLines(watch.stdout).find(({ inFlight }) => inFlight === 2));
    expect(row).toMatchObject({
      stage: 'work',
      ready: 3,
      consumers: 1,
      rateIn: expect.any(Number),
      rateOut: 0,
    });
    expect(await watch.stop('SIGINT')).toBe(0);
  });

  // The flags of `script` are Linux's.
  it.runIf(process.platform === 'linux')(
    'asks at a terminal before it drops, and takes only a yes',
    async () => {
      const { env, bury, idsIn } = await setUp('rabbitmq');
      await bury(2);
      const drop = (answer: string) => atTerminal(['dead', 'drop', 'work', FLEET], env, answer);
      expect(await drop('\n')).toMatchObject({
        code: 1,
        screen: expect.stringMatching(/Delete 2 dead letters of work for good\?[^]*Nothing was changed/),
      });
      expect(await idsIn('in.dead')).toHaveLength(2);
      expect(await drop('y\n')).toMatchObject({
        code: 0,
        screen: expect.stringContaining('Dropped 2 dead letters'),
      });
      expect(await idsIn('in.dead')).toEqual([]);
    },
  );

  it('works on a dead-letter queue with no fleet file, and decodes with --proto', async () => {
    const { run, bury, idsIn, folder: cwd } = await setUp('rabbitmq', []);
    await bury(3);
    expect((await run(['dead', 'replay', 'in.dead', '--limit', '2'], { cwd })).code).toBe(0);
    expect([await idsIn('in'), await idsIn('in.dead')]).toEqual([['m0', 'm1'], ['m2']]);

    writeFileSync(join(cwd, 'one.proto'), 'syntax = "proto3"; message One { int64 big = 1; }');
    await run(['publish', 'q', '--proto', 'one.proto', '--body', '{"big":"9007199254740993"}', '--id', 'a'], {
      cwd,
    });
    expect((await run(['browse', 'q'], { cwd })).stdout).toMatch(
      /^ +# +ID +HEADERS +BODY\n +1 +a +{"base64":"CIGAgICAgIAQ"}\n$/,
    );
    expect(
      jsonLines((await run(['browse', 'q', '--proto', 'one.proto', '--json'], { cwd })).stdout)[0].body,
    ).toEqual({ big: '9007199254740993' });
  });

  it('lists, ends and drops groups, and replays one that was parked', async () => {
    const { run, launch, rig } = await setUp('rabbitmq');
    const broken = launch(['run', 'collect']);
    for (const user of ['ann', 'ann', 'bob', 'cy']) await rig.send('events', { user });
    const list = async () => jsonLines((await run(['groups', 'list', '--json'])).stdout);
    await until(async () => (await list()).reduce((sum, { parts }) => sum + parts, 0) === 4);
    expect((await run(['groups', 'show', 'ann'])).stdout).toMatch(
      /Progress: 2 messages\n\nBodies:\n {2}{"user":"ann"}\n/,
    );
    expect((await run(['groups', 'drop', 'bob'])).code).toBe(2);
    expect((await run(['groups', 'drop', 'bob', '--yes'])).code).toBe(0);
    expect((await run(['groups', 'complete', 'ann'])).code).toBe(0);
    await broken.logged('Given up');
    await broken.stop();
    expect(await list()).toMatchObject([
      { key: 'cy', state: 'open' },
      { key: 'ann', state: 'parked' },
    ]);
    expect((await run(['dead', 'list'])).stdout).toMatch(/1 +\w{8} +collect +tap1 +The digest is broken/);

    launch(['run', 'collect', '--set=mended=yes']);
    expect((await run(['dead', 'replay', 'collect'])).stdout).toBe('Replayed 1 dead letter of collect\n');
    expect(await (await rig.listen('digests')).take(1)).toMatchObject([
      { body: [{ user: 'ann' }, { user: 'ann' }], headers: { drover_completed_by: 'force' } },
    ]);
  });
});

it.each(['rabbitmq', 'activemq', 'bullmq'])(
  'on %s, a line for an unknown product is replayed into a supplementary archive',
  async (broker) => {
    const settings = (folder: string) =>
      ['inbox', 'out', 'catalog'].map((key) => `--set=${key}=${join(folder, key)}`);
    const { run, launch, folder } = await createDeployment(settings, {
      DROVER_BROKER: broker,
      ORDERS_PASSWORD: 'pw',
    });
    copyFileSync(join(ROOT, 'topology/samples/products.csv'), join(folder, 'catalog'));
    const stages = ['run', 'ingest', 'catalog', 'price', 'archive'];
    const first = launch(stages);
    await first.logged('Ready');
    writeFileSync(
      join(folder, 'inbox/a.csv'),
      readFileSync(join(ROOT, 'topology/samples/orders.csv'), 'utf8')
        .split('\n')
        .filter((line) => !/two|1\.5$|1,85/.test(line))
        .join('\n'),
    );
    await until(() => existsSync(join(folder, 'out/a.zip')));
    await first.stop();

    appendFileSync(join(folder, 'catalog'), '999,Quince paste\n');
    launch(stages);
    expect(
      (await run(['dead', 'replay', 'price', '--where', "${header.drover_error} contains 'Unknown product'"]))
        .code,
    ).toBe(0);
    await until(() => existsSync(join(folder, 'out/a.supplement.zip')));
    expect((await openArchive(join(folder, 'out/a.supplement.zip'), 'pw')).summary).toEqual({
      lines: 1,
      priced: 1,
      rejected: 0,
      total: '5',
    });
    expect((await run(['dead', 'list', 'price', '--json'])).stdout).toBe('');
  },
);

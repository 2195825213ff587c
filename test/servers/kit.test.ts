import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { fleet, route, topic } from 'drover';
import { testFleet } from 'drover/testing';
import { Redis } from 'ioredis';
import { describe, expect, inject, it } from 'vitest';
import { failing, range, tempFolder } from '../support/basics.ts';
import { drover, ROOT } from '../support/cli.ts';
import { connectTo, foreignChannel, serverEnv, serversOn } from '../support/real.ts';

const news = topic('news');
const routes = () => [
  route('first')
    .from<number>('queue:in', { concurrency: 2 })
    .validate('${body} >= 0')
    .tap(failing(undefined, 1))
    .request('queue:twice')
    .to(news, { key: 'n.${body}' }),
  route('twice')
    .from<number>('queue:twice')
    .map(({ body }) => body * 2),
  route('some')
    .from(news, { keys: ['n.0', 'n.4'] })
    .aggregate({ idle: '5m', orderBy: '${body}' })
    .delay('1h')
    .to('queue:out'),
];

describe.each(['memory', 'rabbitmq', 'activemq', 'bullmq'] as const)('the same test, on %s', (broker) => {
  it('passes, in a namespace that is removed afterwards', async () => {
    const t = testFleet(fleet({ name: 'f', routes: routes() }), {
      env: serverEnv({ DROVER_TEST_BROKER: broker }),
    });
    t.spy(news).expectBodiesInAnyOrder(0, 2, 4, 6, 8);
    const dead = t.deadLetters('first').expectBodies(-1);
    await t.start();
    for (const body of [-1, ...range(5)]) await t.send('queue:in', body);
    await t.clock.advance('1s');
    await t.assertSatisfied();
    expect(await t.messages('queue:out')).toEqual([]);
    await t.notify().of('parts').whenCompleted(1).wait({ within: '2h' });
    expect(await t.messages('queue:out')).toMatchObject([{ body: [0, 4] }]);
    await t.stop();

    const prefix = dead.received[0]!.uri.replace(/in\.dead$/, '');
    expect(prefix).toMatch(broker === 'memory' ? /^$/ : /^test-\w{10}\.$/);
    if (broker !== 'memory') expect(await LEFT[broker](prefix)).toEqual([]);
  });
});

const NAMES = ['in', 'in.dead', 'twice', 'news.f.some', 'some.delay1', 'out'];
const LEFT = {
  async rabbitmq(prefix: string) {
    const left = [];
    for (const name of [...NAMES, 'news']) {
      const channel = (await foreignChannel()).on('error', () => undefined);
      const look = name === 'news' ? channel.checkExchange(prefix + name) : channel.checkQueue(prefix + name);
      if (
        await look.then(
          () => true,
          () => false,
        )
      )
        left.push(name);
    }
    return left;
  },
  // STOMP cannot delete a queue, so there they are only emptied.
  async activemq(prefix: string) {
    const connection = await connectTo(serversOn('activemq'));
    const depths = await Promise.all(
      NAMES.map((name) => connection.depth({ name: prefix + name, type: 'quorum' })),
    );
    return NAMES.filter((_, at) => depths[at]);
  },
  async bullmq(prefix: string) {
    const redis = new Redis(inject('redisUrl'));
    return redis.keys(`*${prefix}*`).finally(() => redis.disconnect());
  },
};

it("refuses an exchange, which is outside the test's namespace", async () => {
  const t = testFleet(
    fleet({ name: 'f', routes: [route('r').from('queue:in').to('rabbitmq:exchange:amq.topic')] }),
    { broker: 'rabbitmq', env: serverEnv() },
  );
  await expect(t.start()).rejects.toThrow("outside the test's namespace");
});

it('works under node:test, and drover coverage adds up what that has reached', async () => {
  const [folder, example] = [tempFolder(), 'examples/first-test'];
  const env = { ...process.env, DROVER_COVERAGE: folder, DROVER_TEST_BROKER: '' };
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--test', '--test-reporter=tap', `${example}/node.js`],
    { cwd: ROOT, env },
  );
  expect(stdout).toMatch(/# pass 1\n# fail 0/);
  const report = await drover(['coverage', folder, '--check', `--fleet=${example}/fleet.js`]);
  expect(report).toMatchObject({
    code: 1,
    stdout: 'greet: 4 of 5 steps and branches\n  not reached: filter1 drops\n',
  });
  expect(await drover(['coverage', tempFolder(), `--fleet=${example}/fleet.js`])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('DROVER_COVERAGE'),
  });
});

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { csv, fleet, json, queue, Reject, resource, route, service } from 'drover';
import { type Recorder, type TestFleet, testFleet, type TestFleetOptions } from 'drover/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { failing, filesIn, hang, tempFolder } from '../../support/basics.ts';

const r = route('r').from<any>('queue:in');
const kit = (routes: any[], options?: TestFleetOptions) =>
  testFleet(fleet({ name: 'f', routes }), { broker: 'memory', ...options });
const messageOf = (promise: Promise<unknown>) =>
  promise.then(
    () => 'It passed',
    (error: unknown) => (error as Error).message,
  );

async function outcome(expectation: (mock: Recorder<any>) => unknown, bodies: unknown[]) {
  const t = kit([
    r
      .setHeader('h', '${body}')
      .setProperty('p', 1)
      .choice((c) => c.when("${body} == 'late'", (b) => b.delay('1m')))
      .to('queue:out'),
  ]);
  expectation(t.mock('queue:out'));
  await t.start();
  for (const body of bodies) await t.send('queue:in', body);
  const message = await messageOf(t.assertSatisfied());
  await t.stop();
  return message;
}

function folderOf(files: Record<string, string | Buffer>) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

describe('an expectation', () => {
  it('shows expected and received side by side, with the route and step', async () => {
    expect(await outcome((m) => m.expectBodies('Ada', { n: 1 }, 'Eve'), ['Ada', { n: 2 }])).toBe(
      [
        'The mock of queue:out: the bodies differ',
        '    #   expected   received    sent by',
        "    0   'Ada'      'Ada'       r, step to1",
        '  > 1   { n: 1 }   { n: 2 }    r, step to1',
        "  > 2   'Eve'      (nothing)",
      ].join('\n'),
    );
  });

  it.each<[string, (mock: Recorder<any>) => unknown, unknown[], unknown[], string, string]>([
    [
      'expectCount',
      (m) => m.expectCount(1),
      [1],
      [1, 2],
      'expected 1 message, but received 2',
      '> 1 (nothing) 2 r, step to1',
    ],
    [
      'expectAtLeast',
      (m) => m.expectAtLeast(2),
      [1, 2, 3],
      [1],
      'expected at least 2 messages, but received 1',
      '> 1 a message (nothing)',
    ],
    [
      'expectNone',
      (m) => m.expectNone(),
      [],
      [1],
      'expected 0 messages, but received 1',
      '> 0 (nothing) 1 r, step to1',
    ],
    [
      'expectBodies',
      (m) => m.expectBodies('a', 'b'),
      [Buffer.from('a'), 'b'],
      ['b', 'a'],
      'the bodies differ',
      "> 0 'a' 'b' r, step to1",
    ],
    [
      'expectBodiesInAnyOrder',
      (m) => m.expectBodiesInAnyOrder(1, 1, 2),
      [2, 1, 1],
      [2, 2, 1],
      'the bodies differ, in any order',
      '> 1 1 2 r, step to1',
    ],
    [
      'expectBodiesFrom',
      (m) =>
        m.expectBodiesFrom(
          folderOf({
            'a.json': '{ "n": 1 }',
            'b.txt': Buffer.from('\ufeffx\r\ny\r\n', 'utf16le'),
            '.hidden': '',
          }),
        ),
      ['x\ny', { n: 1 }],
      [{ n: 1 }, 'x'],
      'the bodies differ from the files',
      "> 1 b.txt: 'x\\ny' 'x' r, step to1",
    ],
    [
      'expectHeader',
      (m) => m.expectHeader('h', 1),
      [1, 1],
      [1, '1'],
      "the header 'h' differs",
      "> 1 1 '1' r, step to1",
    ],
    [
      'expectProperty',
      (m) => m.expectProperty('p', 1),
      [1],
      [],
      "the property 'p' differs",
      '> 0 1 (nothing)',
    ],
    [
      'expectMessage',
      (m) => m.expectMessage(1, { headers: { h: 2 } }),
      [1, 2],
      [2, 1],
      'message 1 is not as expected',
      '> 1 { headers: { h: 2 } } { body: 1, headers: { h: 1 } } r, step to1',
    ],
    [
      'expectEvery, by an expression',
      (m) => m.expectEvery('${body} > 0'),
      [1, 2],
      [1, 0],
      'not every message is as expected',
      '> 1 ${body} > 0 { body: 0, headers: { h: 0 } } r, step to1',
    ],
    [
      'expectEvery, by a callback',
      (m) => m.expectEvery(({ body }) => body.a.b),
      [{ a: { b: true } }],
      [{ a: {} }],
      'not every message is as expected',
      '(the test gave undefined, not true or false)',
    ],
    [
      'expectAscending',
      (m) => m.expectAscending(),
      ['9', '10'],
      [1, 3, 2],
      'the messages are not ascending',
      '> 2 above the last 2 r, step to1',
    ],
    [
      'expectDescending',
      (m) => m.expectDescending('${header.h}'),
      [2, 1],
      [2, 2],
      'the messages are not descending',
      '> 1 below the last 2 r, step to1',
    ],
    [
      'expectNoDuplicates',
      (m) => m.expectNoDuplicates(({ body }) => body % 10),
      [1, 2],
      [1, 2, 11],
      'the messages are not all different',
      '> 2 a new value 1 r, step to1',
    ],
    [
      'expectNothingMoreFor',
      (m) => m.expectNothingMoreFor('1m'),
      [1],
      [1, 'late'],
      'expected nothing more for 1m',
      "> 1 (nothing) 'late' r, step to1",
    ],
  ])('%s passes, and fails with its reason', async (_, expectation, good, bad, problem, row) => {
    expect(await outcome(expectation, good)).toBe('It passed');
    const [heading, ...rows] = (await outcome(expectation, bad))
      .split('\n')
      .map((line) => line.replace(/ +/g, ' ').trim());
    expect(heading).toBe(`The mock of queue:out: ${problem}`);
    expect(rows).toContain(row);
  });

  it('of nothing waits for a route that is slow', async () => {
    const t = kit([r.tap(() => new Promise((resolve) => setTimeout(resolve, 30))).to('queue:out')]);
    t.mock('queue:out').expectNone();
    await t.start();
    await t.send('queue:in', 1);
    await expect(t.assertSatisfied()).rejects.toThrow('received 1');
    await t.stop();
  });

  it('says what waits for the clock, and can be reset', async () => {
    const t = kit([r.tap(failing(undefined, 1)).to('queue:out')]);
    const out = t.mock('queue:out').expectCount(1);
    await t.start();
    await t.send('queue:in', 1);
    await expect(t.assertSatisfied()).rejects.toThrow(
      '1 message waiting for a retry. r, step tap1, failed with: It broke. Move the clock',
    );
    await t.clock.advance('1s');
    await t.assertSatisfied();
    out.reset().expectNone();
    await t.assertSatisfied();
    await t.stop();
  });

  it('that was never asserted fails the stop', async () => {
    const t = kit([r.to('queue:out')]);
    t.mock('queue:out').expectCount(1);
    await t.start();
    await expect(t.stop()).rejects.toThrow('never checked. Call assertSatisfied');
  });

  it('names the step that keeps the fleet from being idle', async () => {
    const t = kit([r.tap(hang).id('stuck')], { timeout: 50 });
    await t.start();
    await t.send('queue:in', 1);
    await expect(t.assertSatisfied()).rejects.toThrow('It is waiting for r, step stuck');
    await t.stop();
  });
});

describe('a mock', () => {
  it('keeps a message as it was when it was sent, a stream included, and a spy lets it go on', async () => {
    const out = tempFolder();
    const t = kit(
      [
        r
          .to('mock:seen')
          .tap(({ body }) => body.push({ a: 2 }))
          .marshal(csv())
          .to('file:{{out}}?name=a.csv'),
      ],
      { settings: { out } },
    );
    const written = t.spy(`file:${out}/./`).expectBodies('a\n1\n2\n');
    await t.start();
    await t.send('queue:in', [{ a: 1 }]);
    await t.assertSatisfied();
    expect([t.mock('mock://seen').bodies, written.received[0]!.step, filesIn(out)]).toEqual([
      [[{ a: 1 }]],
      'to2',
      ['a.csv'],
    ]);
    await t.stop();
  });

  it('replies with a value, a result or an error, for every call or the nth, now or later', async () => {
    const t = kit([r.request('https://api.test/x').map(({ body, headers }) => [body, headers.h ?? null])]);
    t.mock('https://api.test/*')
      .reply('usual')
      .reply(({ body }) => Number(body) * 2, { call: 2, headers: { h: 1 } })
      .reply(new Reject('No'), { call: 3 })
      .reply('late', { call: 4, after: '5s' });
    await t.start();
    expect([await t.request('queue:in', 1), await t.request('queue:in', 2)]).toEqual([
      ['usual', null],
      [4, 1],
    ]);
    await expect(t.request('queue:in', 3)).rejects.toThrow('No');
    const late = t.request('queue:in', 4);
    expect(await Promise.race([late, t.idle()])).toBeUndefined();
    await t.clock.advance('5s');
    expect(await late).toEqual(['late', null]);
    await t.stop();
  });

  it.each([
    ['queue:out?delay=1000&key=k', 'QUEUE://out?key=k&delay=1s'],
    ['queue:{{name}}?key=k', 'queue:%6Fut'],
    ['https://API.test:443', 'https://api.test/'],
    ['rabbitmq:queue:out', 'rabbitmq:out'],
    ['queue:out?key=fr.paid', 'queue:o*?key=fr.*'],
    ['queue:out', /^queue:o.t$/],
  ])('of %s is found as %s', async (uri, pattern) => {
    const t = kit([r.to(uri)], { settings: { name: 'out' } });
    t.mock(pattern).expectCount(1);
    await t.start();
    await t.send('queue:in', 1);
    await expect(t.assertSatisfied()).resolves.toBeUndefined();
    await t.stop();
  });

  it('is the same one for every spelling, and the latest of those that overlap answers', async () => {
    const t = kit([r.requestD('https://api.test/${body}')]);
    const all = t.mock('https://api.test/*').reply('any');
    t.mock('https://api.test/b').reply('b');
    expect(t.mock('HTTPS://api.test:443/*')).toBe(all);
    await t.start();
    expect([await t.request('queue:in', 'a'), await t.request('queue:in', 'b')]).toEqual(['any', 'b']);
    expect(all.received.map(({ uri }) => uri)).toEqual(['https://api.test/a', 'https://api.test/b']);
    await t.stop();
  });

  it.each(['queue:otu', 'queue:out?key=other', 'https://other.test/*'])(
    '%s matches nothing, and fails the test',
    async (pattern) => {
      const t = kit([r.to('queue:out').toD('https://api.test/${id}')]);
      t.mock(pattern);
      await expect(t.start()).rejects.toThrow(
        `The mock of ${pattern} matches nothing that the fleet sends to. It sends to: queue:out, https://api.test/...`,
      );
    },
  );

  it('with no reply, or one that breaks the contract, fails the test even if the route catches that', async () => {
    const names = service('names', { reply: json(z.string()) });
    const t = kit([
      r.try(
        (b) => b.request(names),
        (c) => c.catch(Error, (b) => b),
      ),
    ]);
    t.mock(names).reply(7 as any, { call: 2 });
    await t.start();
    for (const body of [1, 2]) await t.send('queue:in', body);
    expect(await messageOf(t.assertSatisfied())).toMatch(
      /no reply for call 1, from r, step request1[^]*does not fit the service's contract/,
    );
    await t.stop();
  });

  it('answers a request that is forwarded to it, and refuses a body that the queue could not take', async () => {
    const t = kit([r.map(({ body }) => (body === 1 ? 1 : new Map([[1, 2]]))).forward(queue('next', json()))]);
    t.mock('queue:next').reply('answer');
    await t.start();
    expect(await t.request('queue:in', 1)).toBe('answer');
    await expect(t.request('queue:in', 2)).rejects.toThrow('cannot be written as JSON');
    await t.stop();
  });
});

describe('a dead letter', () => {
  async function rejecting() {
    const t = kit([r.validate('${body} > 0', 'Not above 0')]);
    await t.start();
    await t.send('queue:in', 0);
    await t.idle();
    return t;
  }

  it('that was not expected fails the assertion, or else the stop', async () => {
    const t = await rejecting();
    expect((await messageOf(t.assertSatisfied())).replace(/ +/g, ' ').split('\n')).toEqual([
      "1 message unexpectedly dead-lettered. If that is right, say so with t.deadLetters('r')",
      ' # expected received failed in',
      ' > 0 (nothing) 0 r, step validate1',
      ' Not above 0',
    ]);
    await t.stop();
    await expect((await rejecting()).stop()).rejects.toThrow('unexpectedly dead-lettered');
  });

  it('can be expected, with its reason', async () => {
    const t = await rejecting();
    const dead = t.deadLetters(r).expectBodies(0).expectError(/above/);
    await t.assertSatisfied();
    dead.expectError('below');
    await expect(t.assertSatisfied()).rejects.toThrow(
      /The dead letters of r: not every message[^]*an error with 'below'[^]*Not above 0/,
    );
    expect(() => t.deadLetters('rr')).toThrow("Did you mean 'r'?");
    await t.stop();
  });

  it('counts as expected once the test has read its queue', async () => {
    const t = await rejecting();
    await t.messages('queue:in.dead');
    await expect(t.stop()).resolves.toBeUndefined();
  });
});

it('an expectation of the log fails with the lines that there are', async () => {
  const t = kit([r.log('Got ${body}')])
    .expectLog({ msg: 'Got', level: 'warn' })
    .expectLog(/Got \d/, { count: 0 })
    .expectLog({ step: 'log1' }, { count: 1 });
  await t.start();
  await t.send('queue:in', 1);
  expect((await messageOf(t.assertSatisfied())).replace(/ +/g, ' ').split('\n')).toEqual([
    "The log: expected a line with { level: 'warn', msg: 'Got' }, but found 0",
    ' # expected received logged by',
    " 0 { level: 'warn', msg: 'Got' } info: Got 1 r, step log1",
    '',
    'The log: expected 0 lines with /Got \\d/, but found 1',
    ' # expected received logged by',
    ' > 0 /Got \\d/ info: Got 1 r, step log1',
  ]);
  await t.stop();
});

it('a test can provide a resource, and set the date', async () => {
  const pool = resource<string>(failing() as any);
  const t = kit([r.uses(pool).map((_, { use, now }) => [use(pool), new Date(now()).getUTCFullYear()])], {
    now: '2031-03-30',
  }).provide(pool, 'fake');
  await t.start();
  expect(await t.request('queue:in', 1)).toEqual(['fake', 2031]);
  expect(() => t.set({ a: 1 })).toThrow('must be given before');
  await t.stop();
});

describe('a test cannot pass by accident', () => {
  async function ran(
    routes: any[],
    arrange: (t: TestFleet) => unknown = () => undefined,
    options?: TestFleetOptions,
  ) {
    const t = kit(routes, options);
    arrange(t);
    await t.start();
    await t.send('queue:in', 1);
    await t.idle();
    return t;
  }

  it('when a route has thrown, and its message only waits for a retry', async () => {
    await expect((await ran([r.tap(failing())])).stop()).rejects.toThrow(
      '1 message waiting for a retry. r, step tap1, failed with: It broke',
    );
    await (await ran([r.tap(failing())], undefined, { allowRetries: true })).stop();
    await (await ran([r.to('mock:a')], (t) => t.mock('mock:a').reply(new Error('Staged')))).stop();
  });

  it('when an assertion has failed inside a reply, whatever the route makes of that', async () => {
    const t = await ran(
      [
        r.try(
          (b) => b.to('mock:a'),
          (c) => c.catch(Error, (b) => b),
        ),
      ],
      (each) => each.mock('mock:a').reply(({ body }) => expect(body).toBe(2)),
    );
    await expect(t.stop()).rejects.toThrow('An assertion failed inside a route: expected 1 to be 2');
  });

  it("when a mock hides its endpoint's options, which it records", async () => {
    await expect(ran([r.to('queue:out?priorty=3')], (t) => t.mock('queue:out'))).rejects.toThrow(
      "Did you mean 'priority'?",
    );
    const t = await ran(
      [r.to('topic:t', { key: 'n.${body}' }).to('file:out', { name: () => '../x' })],
      (each) => each.mock('*'),
    );
    expect(t.mock('*').received).toMatchObject([{ options: { key: 'n.1' } }]);
    await expect(t.stop()).rejects.toThrow('cannot name a file');
  });

  it("when a mock's reply is later than the request's timeout", async () => {
    const t = await ran([r.retry({ attempts: 1 }).request('queue:slow', { timeout: '1s' })], (each) =>
      each.mock('queue:slow').reply('late', { after: '5s' }),
    );
    await t.clock.advance('5s');
    await expect(t.stop()).rejects.toThrow("No reply from 'queue:slow' within 1s");
  });

  it('when it has a slip of its own', async () => {
    expect(() => kit([r], { brokr: 'bullmq' } as any)).toThrow("Did you mean 'broker'?");
    await expect(kit([r]).assertSatisfied()).rejects.toThrow('has not been started');
    const t = await ran([r.to('mock:a')]);
    await expect(t.send('queue:inn', 1)).rejects.toThrow('No route reads queue:inn');
    t.mock('mock:a').expectMessage(-1, { body: 2 });
    await expect(t.assertSatisfied()).rejects.toThrow('message -1 is not as expected');
    t.mock('mock:a')
      .reset()
      .expectEvery({ total: 1 } as any);
    await t.send('queue:in', 1);
    await expect(t.assertSatisfied()).rejects.toThrow("has no option 'total'");
    await t.stop();
  });
});

describe('real time', () => {
  it('is given to a callback that is only slow, before the clock moves', async () => {
    const t = kit([r.tap(() => new Promise((resolve) => setTimeout(resolve, 100))).to('mock:out')], {
      hangAfter: 5,
    });
    await t.start();
    await t.send('queue:in', 1);
    await t.clock.advance('20m');
    expect([t.mock('mock:out').calls, t.logs]).toEqual([1, []]);
    await t.stop();
  });

  it('ends a request that only the clock could answer', async () => {
    const t = kit([r.delay('1s')], { timeout: 50 });
    await t.start();
    await expect(t.request('queue:in', 1)).rejects.toThrow(
      '1 message waiting in r, step delay1. Move the clock',
    );
    await t.stop();
  });

  it("is not the runner's fake time", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    expect(await outcome((m) => m.expectCount(1), [1])).toBe('It passed');
  });
});

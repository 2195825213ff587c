import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Block, json, queue, Reject, route } from 'drover';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { failing, filesIn, range, started, tempFolder } from '../support/basics.ts';

const numbers = route('r').from<number>('queue:in');
const objects = route('r').from('queue:in');
const adding = (name: string, text: string) =>
  route(name)
    .from<string>(`queue:${name}`)
    .map(({ body }) => body + text);

describe('toD', () => {
  it('sends where the message says, and its value adds no option and is not filled', async () => {
    const t = await started([objects.toD('queue:{{stem}}.${body.to}?key=${body.key}')], { stem: 'out' });
    await t.feed(
      'queue:in',
      { to: 'a', key: '{{stem}}&delay=1d' },
      { to: 'b?delay=1d', key: 'k' },
      { key: 'k' },
    );
    expect(await t.messages('queue:out.a')).toMatchObject([{ headers: { drover_key: '{{stem}}&delay=1d' } }]);
    expect(await t.bodies('queue:out.b%253Fdelay%253D1d')).toHaveLength(1);
    expect(await t.errors('queue:in')).toEqual([
      'A URI needs text or a number for ${body.to}, but it is undefined',
    ]);
  });

  it('keeps files inside the folder', async () => {
    const out = join(tempFolder(), 'out');
    const t = await started([objects.toD('file:{{out}}/${body.dir}?name=${body.name}')], { out });
    await t.feed(
      'queue:in',
      { dir: '../up', name: '${id}' },
      { dir: 'a', name: 'b/../c' },
      { dir: '..', name: 'c' },
    );
    expect(filesIn(join(out, '%2E.%2Fup'))).toEqual(['${id}']);
    expect(await t.errors('queue:in')).toHaveLength(2);
  });

  it('takes a whole URI only from the list, and rejects one that cannot be opened', async () => {
    const t = await started([objects.toD('${body.uri}', { allow: ['queue:ok.*', 'direct:*'] })]);
    await t.feed('queue:in', { uri: 'queue:ok.1' }, { uri: 'file:/tmp' }, { uri: 'direct:none' });
    expect(await t.bodies('queue:ok.1')).toHaveLength(1);
    expect(await t.errors('queue:in')).toEqual([
      '"file:/tmp" is not among the URIs that the step allows',
      expect.stringContaining("No route of the fleet reads 'direct:none'"),
    ]);
  });

  it('requests with requestD', async () => {
    const t = await started([
      route('r').from<string>('queue:in').requestD('queue:${body}'),
      adding('a', '!'),
    ]);
    expect(await t.request('queue:in', 'a')).toBe('a!');
  });
});

describe('recipientList', () => {
  const allow = ['queue:*'];

  it('sends to each, with ids that follow the recipient', async () => {
    const t = await started([objects.recipientList('${header.to}', { allow })]);
    await t.send('queue:in', 1, { id: 'm', headers: { to: 'queue:a, queue:b,queue:a' } });
    await t.send('queue:in', 1, { id: 'm', headers: { to: ['queue:b'] } });
    await t.idle();
    expect([
      new Set(await t.ids('queue:a')).size,
      (await t.ids('queue:b')).length,
      new Set(await t.ids('queue:b')).size,
    ]).toEqual([2, 2, 1]);
  });

  it('merges the replies that come in time', async () => {
    const t = await started([
      objects.recipientList(() => ['queue:a', 'queue:silent', 'queue:b'], {
        allow,
        parallel: true,
        timeout: '1s',
        merge: (_, replies) => replies,
      }),
      adding('a', 'A'),
      adding('b', 'B'),
    ]);
    const reply = t.request('queue:in', 'x');
    await t.clock.advance('1s');
    expect(await reply).toEqual(['xA', null, 'xB']);
  });

  it('sends to none if one is not allowed, or the list is absent', async () => {
    const t = await started([objects.recipientList('${body.to}', { allow })]);
    await t.feed('queue:in', { to: 'queue:a,log:x' }, { to: 'queue:a,queue:in.dead' }, {});
    expect(await t.bodies('queue:a').catch(() => [])).toEqual([]);
    expect((await t.errors('queue:in')).sort()).toEqual([
      expect.stringContaining('"log:x" is not'),
      expect.stringContaining("one of Drover's own queues"),
      expect.stringContaining('needs a list'),
    ]);
  });
});

describe('routingSlip', () => {
  const slip = objects.routingSlip('${header.slip}', { allow: 'queue:*' });
  const routes = [
    adding('a', 'A'),
    adding('b', 'B'),
    route('no').from('queue:no').validate('false', 'Refused'),
    route('end').from('queue:end').filter('false'),
  ];

  it('passes each reply on, and ends at a failure or an empty reply', async () => {
    const t = await started([slip, ...routes]);
    const by = (stops: string) =>
      t.request('queue:in', '', { headers: { slip: stops.replace(/\w+/g, 'queue:$&') } });
    expect([await by('a,b,a'), await by('a,end,b')]).toEqual(['ABA', undefined]);
    await expect(by('a,no,b')).rejects.toThrow('Refused');
  });
});

describe('loadBalance', () => {
  const targets = ['queue:a', 'queue:b', 'queue:c'];
  async function spread(options: object, bodies: number[], uris = targets) {
    const t = await started([numbers.loadBalance(uris, options)]);
    for (const [at, body] of bodies.entries()) await t.send('queue:in', body, { id: `m${at}` });
    await t.idle();
    return Promise.all(uris.map((uri) => t.bodies(uri)));
  }

  it('takes turns, evenly or by weight', async () => {
    expect(await spread({}, range(5))).toEqual([[0, 3], [1, 4], [2]]);
    expect(await spread({ policy: 'weighted', weights: [3, 1, 0] }, range(4))).toEqual([[0, 1, 3], [2], []]);
  });

  it('spreads at random, and the same way on a rerun', async () => {
    const first = await spread({ policy: 'random' }, range(600));
    expect(first.map(({ length }) => Math.round(length / 100))).toEqual([2, 2, 2]);
    expect(await spread({ policy: 'random' }, range(600))).toEqual(first);
  });

  it("keeps a key on its endpoint, and moves only a lost endpoint's keys", async () => {
    const sticky = { policy: 'sticky', by: '${body}' };
    const [a, b, c] = await spread(sticky, [...range(30), ...range(30)]);
    const [a2, b2] = await spread(sticky, range(30), targets.slice(0, 2));
    expect(new Set(a).size + new Set(b).size + new Set(c).size).toBe(30);
    expect([a2, b2]).toEqual([expect.arrayContaining(a!), expect.arrayContaining(b!)]);
    expect(c!.length).toBeGreaterThan(0);
  });

  it('fails over with the same id, but not for a rejection, and fails when all have', async () => {
    const ids: string[] = [];
    const service = (name: string, error: (body: number) => unknown) =>
      route(name)
        .from<number>(`queue:${name}`)
        .map(({ id, body }) => (ids.push(id), error(body) ? Promise.reject(error(body) as Error) : name));
    const t = await started([
      numbers.loadBalance(['queue:a', 'queue:b'], { policy: 'failover', request: true }),
      service('a', (body) => (body === 2 ? new Reject('Wrong') : new Error('Down'))),
      service('b', (body) => body === 3 && new Error('Down too')),
    ]);
    expect([await t.request('queue:in', 1), ids]).toEqual(['b', [ids[0], ids[0]]]);
    await expect(t.request('queue:in', 2)).rejects.toThrow('Wrong');
    await expect(t.request('queue:in', 3)).rejects.toThrow('Down too');
  });
});

describe('pollEnrich', () => {
  it('takes one message, or after the timeout none', async () => {
    const t = await started([
      numbers
        .pollEnrich('queue:stock', { timeout: '2s', merge: ({ body }, found) => [body, found?.body] })
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 1, 2);
    await t.clock.advance('1s');
    await t.send('queue:stock', 'a');
    await t.clock.advance('1s');
    expect([await t.bodies('queue:out'), await t.bodies('queue:stock')]).toEqual([
      [
        [1, 'a'],
        [2, null],
      ],
      [],
    ]);
  });

  it('gives it back if the route fails, and keeps it apart when it has failed too often', async () => {
    const t = await started([
      numbers.retry({ attempts: 2 }).pollEnrich('queue:stock', { timeout: 0 }).tap(failing()),
    ]);
    await t.send('queue:stock', 'a');
    await t.feed('queue:in', 1);
    expect(await t.bodies('queue:stock')).toEqual(['a']);
    await t.clock.advance('1s');
    expect([await t.bodies('queue:stock'), await t.bodies('queue:stock.dead')]).toEqual([[], ['a']]);
  });

  it('dead-letters what does not fit, and gives different finds different ids', async () => {
    const t = await started([numbers.pollEnrich(queue('stock', json(z.string()))).to('queue:out')]);
    await t.feed('queue:stock', 7, 'a', 'b');
    for (const body of [1, 1]) await t.send('queue:in', body, { id: 'same' });
    await t.idle();
    expect([(await t.bodies('queue:out')).sort(), await t.bodies('queue:stock.dead')]).toEqual([
      ['a', 'b'],
      [7],
    ]);
    expect(new Set(await t.ids('queue:out')).size).toBe(2);
  });

  it('takes a file, which is moved when the route has succeeded', async () => {
    const folder = tempFolder();
    mkdirSync(join(folder, 'in'));
    for (const name of ['a.txt', 'b.txt']) writeFileSync(join(folder, 'in', name), name);
    const t = await started(
      [
        numbers
          .pollEnrich('file:{{folder}}/in')
          .tap(failing(undefined, 1))
          .to('file:{{folder}}/out?name=${file:name.noext}_${date:now:yyyy}.${file:ext}'),
      ],
      { folder },
    );
    await t.feed('queue:in', 1);
    await t.clock.advance('3s');
    expect([filesIn(join(folder, 'in')), filesIn(join(folder, 'in/done'))]).toEqual([['b.txt'], ['a.txt']]);
    expect(readFileSync(join(folder, 'out/a_2030.txt'), 'utf8')).toBe('a.txt');
  });
});

describe('loop', () => {
  it('passes each result on, and gives each round its own ids', async () => {
    const t = await started([
      numbers.loop(
        (b) => b.map(({ body, properties }) => body * 10 + Number(properties.loopIndex)).to('queue:rounds'),
        { times: '${body}' },
      ),
    ]);
    expect([await t.request('queue:in', 3), await t.request('queue:in', 0)]).toEqual([3012, 0]);
    expect(new Set(await t.ids('queue:rounds')).size).toBe(3);
  });

  it('goes on while a test holds, and rejects what would go on too long', async () => {
    const t = await started([
      numbers.loop((b) => b.map(({ body }) => body * 2), { while: '${body} < 10', maxRounds: 5 }),
    ]);
    expect(await t.request('queue:in', 1)).toBe(16);
    await expect(t.request('queue:in', 0)).rejects.toThrow('more than 5 rounds');
  });

  it('rejects a count that is none', async () => {
    const t = await started([objects.loop((b) => b, { times: '${body.n}' })]);
    await expect(t.request('queue:in', { n: 1.5 })).rejects.toThrow('must be a whole number');
  });
});

describe('delay', () => {
  it('waits in place when short, and in the broker when long, where it blocks nobody', async () => {
    const before = failing(undefined, 0);
    const t = await started([
      route('r')
        .from<number>('queue:in', { concurrency: 1 })
        .tap(before)
        .delay(({ body }) => body)
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 3_600_000, 1000);
    await t.clock.advance(999);
    expect(await t.bodies('queue:out')).toEqual([]);
    await t.clock.advance(1);
    expect(await t.bodies('queue:out')).toEqual([1000]);
    await t.clock.advance('1h');
    expect([await t.bodies('queue:out'), before.calls]).toEqual([[1000, 3_600_000], 2]);
  });

  it('gives the same ids wherever the message waited', async () => {
    const t = await started([
      numbers.choice((c) => c.otherwise((b) => b.delay('${header.wait}'))).to('queue:out'),
    ]);
    for (const wait of ['1s', '1m']) await t.send('queue:in', 1, { id: 'same', headers: { wait } });
    await t.clock.advance('1m');
    const ids = await t.ids('queue:out');
    expect(ids).toEqual([ids[0], ids[0]]);
  });

  it('retries from after a long delay, still answers a request, and rejects what is no duration', async () => {
    const t = await started([
      route('r').from<string>('queue:in').delay('${body}').tap(failing(undefined, 1)).to('queue:out'),
    ]);
    await t.feed('queue:in', '10s', 'soon');
    await t.clock.advance('11s');
    expect([await t.bodies('queue:out'), await t.bodies('queue:in.dead')]).toEqual([['10s'], ['soon']]);
    const reply = t.request('queue:in', '10s');
    await t.clock.advance('10s');
    expect(await reply).toBe('10s');
  });
});

describe('small steps', () => {
  it('stop ends the route from inside a block, and answers with the body', async () => {
    const t = await started([
      numbers
        .timeout('1s', (b) => b.choice((c) => c.when('${body} == 1', (one) => one.map(() => 'early').stop())))
        .map(() => 'late'),
    ]);
    expect([await t.request('queue:in', 1), await t.request('queue:in', 2)]).toEqual(['early', 'late']);
  });

  it("validate rejects at once, and passes on a schema's output", async () => {
    const t = await started([
      objects
        .validate(z.object({ n: z.coerce.number() }))
        .validate('${body.n} > 0')
        .validate(({ body }) => body.n < 9, '${body.n} is too many')
        .to('queue:out'),
    ]);
    await t.feed('queue:in', { n: '1' }, {}, { n: 0 }, { n: 9 });
    expect(await t.bodies('queue:out')).toEqual([{ n: 1 }]);
    expect(await t.errors('queue:in')).toEqual([
      expect.stringMatching(/^n: /),
      'The message fails ${body.n} > 0',
      '9 is too many',
    ]);
  });

  it('properties stay in the process, and removeHeaders goes by patterns', async () => {
    const t = await started([
      numbers
        .setProperty('twice', ({ body }) => body * 2)
        .removeHeaders(['x-*', 'a.b'], { except: 'x-keep' })
        .map(({ properties }) => properties.twice)
        .to('queue:out'),
    ]);
    await t.send('queue:in', 2, { headers: { 'X-One': 1, 'x-keep': 2, 'a.b': 3, axb: 4 } });
    await t.idle();
    expect(await t.messages('queue:out')).toEqual([
      { id: expect.any(String), body: 4, headers: { 'x-keep': 2, axb: 4 }, properties: {} },
    ]);
  });

  it('pipe adds a piece of route, as often as it is asked', async () => {
    const doubled = (b: Block<number>) => b.map(({ body }) => body * 2).to('queue:out');
    const t = await started([numbers.pipe(doubled).pipe(doubled)]);
    await t.feed('queue:in', 1);
    expect([await t.bodies('queue:out'), new Set(await t.ids('queue:out')).size]).toEqual([[2, 4], 2]);
  });

  it('log: shows the message', async () => {
    const t = await started([
      objects.setHeader('a', 1).to('log:seen?level=warn&showHeaders=true&maxChars=6'),
    ]);
    await t.feed('queue:in', { text: 'long' });
    expect(t.logs).toMatchObject([{ level: 'warn', msg: 'seen', body: '{"text...', headers: { a: 1 } }]);
  });

  it("a file's name rejects a value that is absent, or that climbs", async () => {
    const out = tempFolder();
    const t = await started([objects.to('file:{{out}}', { name: 'a/${body.name}' })], { out });
    // In turn, since the disk may answer two in either order.
    await t.feed('queue:in', { name: '../b/c' });
    await t.feed('queue:in', {});
    expect([filesIn(out), await t.errors('queue:in')]).toEqual([
      [],
      [expect.stringContaining('has a slash'), expect.stringContaining('${body.name}')],
    ]);
  });
});

it.each<[string, () => any]>([
  ['must list what is allowed', () => objects.toD('${header.uri}')],
  ['must list what is allowed', () => objects.recipientList('${header.to}', {} as any)],
  ["unknown scheme 'qeue'. Did you mean 'queue'?", () => objects.toD('qeue:${id}')],
  ["has no option 'dely'. Did you mean 'delay'?", () => objects.toD('queue:${id}?dely=1s')],
  ['must begin with a scheme', () => objects.toD('${id}', { allow: '*' })],
  ['Only toD and requestD take one', () => objects.to('queue:${id}')],
  ["'sticky' and the option 'by' go together", () => objects.loadBalance(['queue:a'], { policy: 'sticky' })],
  ['one number each', () => objects.loadBalance(['queue:a'], { weights: [1, 2] })],
  ['loop needs times or while', () => objects.loop((b) => b, {})],
  ['must be a function, or an expression', () => objects.throttle({ rate: 1, by: 'user' as any })],
  ['the broker cannot hold a delay of over 5s', () => objects.wireTap((b) => b.delay('1h'))],
  ["'log:x' cannot be polled", () => objects.pollEnrich('log:x')],
  ["'timer:x' cannot be sent to", () => objects.to('timer:x')],
  ["has 'split1' inside 'timeout1'", () => objects.timeout(1, (b) => b.split(() => [1]))],
  ["has 'idempotent1' inside 'loop1'", () => objects.loop((b) => b.idempotent(), { times: 1 })],
  [
    "has 'aggregate1' inside 'multicast1'",
    () => objects.multicast([(b) => b.aggregate({ size: 1 })], { merge: () => 1 }),
  ],
  ["Step 'to1': 'queue:a?tpye=classic' has no option", () => objects.multicast(['queue:a?tpye=classic'])],
])('stops the start with: %s', async (problem, make) => {
  await expect(started([make()])).rejects.toThrow(problem);
});

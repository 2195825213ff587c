import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import {
  csv,
  fleet,
  httpRequest,
  HttpResponse,
  httpServer,
  Reject,
  route,
  startFleet,
  Unavailable,
} from 'drover';
import { describe, expect, it, onTestFinished } from 'vitest';
import { folderWith, serve } from '../../examples/helpers.ts';
import { failing, hang, range, recordingLog, started } from '../support/basics.ts';
import { latch, until } from '../support/until.ts';

const at = (path: string, options: any = {}, name = 'serve') =>
  route(name).from<any>(httpServer(`http://:0${path}`, options));

/** In real time, on a port of its own. */
async function serving(...routes: any[]) {
  const { log, lines } = recordingLog();
  const app = await startFleet(fleet({ name: 'test', routes }), { broker: 'memory', log, env: {} });
  onTestFinished(() => app.stop(0));
  const { origin, port } = new URL(await app.urlOf(routes[0].definition.name));
  return {
    app,
    lines,
    origin,
    call: async (path: string, init: RequestInit = {}): Promise<[number, any]> => {
      const response = await fetch(origin + path, { method: init.body ? 'POST' : 'GET', ...init });
      const text = await response.text();
      return [
        response.status,
        response.headers.get('content-type') === 'application/json' && text ? JSON.parse(text) : text,
      ];
    },
    /** Resolves to the first bytes of the answer. */
    raw: async (text: string): Promise<string> => {
      const socket = connect(Number(port), '127.0.0.1').on('error', () => undefined);
      onTestFinished(() => void socket.destroy());
      socket.write(text);
      return String((await once(socket, 'data'))[0]);
    },
  };
}

const post = (path: string, headers: string, body = '') =>
  `POST ${path} HTTP/1.1\r\nHost: x\r\n${headers}\r\n\r\n${body}`;

describe('serving HTTP', () => {
  it('shares a port among routes, and gives a request to the most exact', async () => {
    const named = (name: string, path: string, method?: string) =>
      at(path, { method }, name).map((message) => [name, httpRequest(message).params]);
    const { call, app, origin } = await serving(
      named('rest', '/a/*'),
      named('id', '/a/:id', 'GET'),
      named('new', '/a/new', 'get,put'),
      named('b', '/b', 'POST'),
    );
    expect(origin).toMatch(/^http:\/\/127.0.0.1:/);
    expect(await call('/a/new/')).toEqual([200, ['new', {}]]);
    expect(await call('/a/x%2Fy%20%C3%A4')).toEqual([200, ['id', { id: 'x/y ä' }]]);
    expect(await call('/a/1', { method: 'DELETE' })).toEqual([200, ['rest', {}]]);
    expect(await call('/a/1', { method: 'HEAD' })).toEqual([200, '']);
    expect([
      await call('/b'),
      (await call('/c'))[0],
      (await call('/a/%ff'))[0],
      (await call('/a/..%2fb'))[0],
    ]).toEqual([[405, { error: 'This path takes POST' }], 404, 400, 400]);
    await app.stopRoute('id');
    expect(await call('/a/1')).toEqual([200, ['rest', {}]]);
  });

  it("takes no drover_ header or credential from a caller, and shows it none of the message's headers", async () => {
    const { origin } = await serving(
      at('/:id')
        .setHeader('internal', 'x')
        .map((message) => ({ headers: message.headers, query: httpRequest(message).query })),
    );
    const sent = {
      Drover_File_Name: 'a',
      'drover-batch': 'b',
      authorization: 'c',
      cookie: 'd',
      id: 'forged',
      'x-tenant': 'north',
    };
    const response = await fetch(`${origin}/7?drover_attempt=9`, { headers: sent });
    const { headers, query } = (await response.json()) as any;
    expect([headers, query]).toMatchObject([{ id: '7', 'x-tenant': 'north' }, { drover_attempt: '9' }]);
    expect(Object.keys(headers).join()).not.toMatch(/drover|authorization|cookie/);
    expect([response.headers.has('internal'), response.headers.has('x-tenant')]).toEqual([false, false]);
  });

  it.each<[string, any, unknown]>([
    ['application/json', '{"a":1}', { a: 1 }],
    ['application/json; charset=iso-8859-1', Buffer.from('"ä"', 'latin1'), 'ä'],
    ['application/x-www-form-urlencoded', 'a=1+2&b=3&b=4', { a: '1 2', b: ['3', '4'] }],
    ['text/csv', 'a,b', 'a,b'],
    ['application/vnd.drover+json', '{"$drover":["bigint","1"]}', { $drover: ['bigint', '1'] }],
  ])('reads a body of %s', async (type, body, expected) => {
    const { call } = await serving(at('/').map(({ body: given }) => ({ given })));
    expect(
      await call('/', {
        body: gzipSync(body),
        headers: { 'content-type': type, 'content-encoding': 'gzip' },
      }),
    ).toEqual([200, { given: expected }]);
  });

  it('answers with no content, a chosen status, or a stream', async () => {
    const { call, origin } = await serving(
      at('/none').filter(() => false),
      at('/made', {}, 'made').map(
        () => new HttpResponse({ status: 201, headers: { Location: '/7' }, body: { id: 7 } }),
      ),
      at('/split', {}, 'split').map(() => new HttpResponse({ headers: { a: 'b\r\nc: d' } })),
      at('/rows', {}, 'rows')
        .map(() => [{ a: 1 }])
        .marshal(csv()),
      at('/broken', {}, 'broken').map(() =>
        Readable.from(
          (async function* () {
            yield 'a'.repeat(100_000);
            await Promise.reject(new Error('Lost'));
          })(),
        ),
      ),
    );
    expect([
      await call('/none'),
      await call('/made'),
      await call('/rows'),
      (await call('/split'))[0],
    ]).toEqual([[204, ''], [201, { id: 7 }], [200, 'a\n1\n'], 400]);
    expect((await fetch(`${origin}/rows`)).headers.get('content-type')).toBe('text/csv; charset=utf-8');
    await expect(call('/broken')).rejects.toThrow();
  });

  it.each<[unknown, number, string]>([
    [new Error('password=secret'), 500, 'It could not be done'],
    [new Reject(`No such thing\n    at hidden (/app/file.ts:1:1)`), 422, 'No such thing'],
    [new Unavailable('amqp://broker'), 503, 'The service is not available now'],
  ])('answers %s with %i, and no stack', async (error, status, text) => {
    const { call, lines } = await serving(at('/').tap(failing(error)));
    const [given, body] = await call('/');
    expect([given, body]).toEqual([status, { error: text, id: lines.at(-1).messageId }]);
  });

  it('answers only when its taps are durable, and with an error if one is not', async () => {
    const tap = latch();
    const { call } = await serving(
      at('/')
        .wireTap((b) => b.tap(() => tap.opened).tap(failing()))
        .map(() => 'fine')
        .tap(() => setImmediate(tap.open)),
    );
    expect((await call('/'))[0]).toBe(500);
  });

  it('retries by a stated policy while the caller waits, and gives a repeat with the same key the same id', async () => {
    const { call } = await serving(
      at('/')
        .retry({ attempts: 3, delay: 1 })
        .tap(failing(new Error('Twice'), 2))
        .map(({ id }) => id),
    );
    const keyed = (key: string) => call('/', { headers: { 'idempotency-key': key } });
    const [first, again, other] = [await keyed('a'), await keyed('a'), await keyed('b')];
    expect([first[0], again, other[1] === first[1]]).toEqual([200, first, false]);
  });

  it('wants its bearer token, but not for a preflight, and lets in only the listed origins', async () => {
    const { call, origin } = await serving(
      at('/', { token: 'secret', cors: 'https://app.test', method: 'PUT' }).map(() => 'in'),
    );
    const put = async (headers: Record<string, string>) => (await call('/', { method: 'PUT', headers }))[0];
    const authorization = 'Bearer secret';
    expect([
      await put({}),
      await put({ authorization: 'Bearer secre' }),
      await put({ authorization }),
    ]).toEqual([401, 401, 200]);
    expect([
      await put({ authorization, origin: 'https://app.test.evil.test' }),
      await put({ authorization, origin }),
    ]).toEqual([403, 200]);
    const asking = {
      origin: 'https://app.test',
      'access-control-request-method': 'PUT',
      'access-control-request-headers': 'authorization',
    };
    const preflight = await fetch(origin, { method: 'OPTIONS', headers: asking });
    expect([preflight.status, Object.fromEntries(preflight.headers)]).toMatchObject([
      204,
      {
        'access-control-allow-origin': 'https://app.test',
        'access-control-allow-methods': 'PUT',
        'access-control-allow-headers': 'authorization',
      },
    ]);
  });

  it('holds to its limits of size and time', async () => {
    const { call, raw } = await serving(
      at('/', { maxSize: '1KB', transferTimeout: 100, timeout: 50 }).tap(hang),
    );
    const tooLarge = [413, { error: 'The body is over 1KB, the limit of maxSize' }];
    expect(await call('/', { body: Buffer.alloc(3_000_000) })).toMatchObject(tooLarge);
    expect(
      await call('/', { body: gzipSync(Buffer.alloc(50_000)), headers: { 'content-encoding': 'gzip' } }),
    ).toMatchObject(tooLarge);
    expect(await raw(post('/', 'Transfer-Encoding: chunked', `800\r\n${'x'.repeat(2048)}\r\n`))).toMatch(
      /^HTTP\/1.1 413/,
    );
    expect(await raw(post('/', 'Content-Length: 2000\r\nExpect: 100-continue'))).toMatch(/^HTTP\/1.1 413/);
    expect(await raw(post('/', 'Content-Length: 10\r\nExpect: 100-continue'))).toMatch(/^HTTP\/1.1 100/);
    expect(await raw(post('/', 'Content-Length: 10', 'half'))).toMatch(/^HTTP\/1.1 408/);
    expect((await call('/'))[0]).toBe(504);
  });

  it('says 503 when it is full, and when it stops finishes what it has', async () => {
    const [held, state] = [latch(), { inside: 0 }];
    const { call, app, origin } = await serving(
      at('/', { concurrency: 2 })
        .tap(() => (state.inside++, held.opened))
        .map(() => 'done'),
    );
    const calls = range(2).map(() => call('/'));
    await until(() => state.inside === 2);
    const full = await fetch(origin);
    expect([full.status, full.headers.get('retry-after')]).toEqual([503, '1']);
    const stopping = app.stop();
    expect(await call('/')).toMatchObject([503, { error: 'The service is not available now' }]);
    held.open();
    expect(await Promise.all(calls)).toEqual([
      [200, 'done'],
      [200, 'done'],
    ]);
    await stopping;
    await expect(call('/')).rejects.toThrow();
  });

  it('lets a large answer leave before it stops', async () => {
    const { app, origin } = await serving(at('/').map(() => Buffer.alloc(30_000_000)));
    const response = await fetch(origin);
    const stopping = app.stop();
    expect((await response.arrayBuffer()).byteLength).toBe(30_000_000);
    await stopping;
  });

  it('frees the place of a quiet stream when its caller leaves or its time is up, and runs no route again for it', async () => {
    const streams: PassThrough[] = [];
    const quiet = () => streams[streams.push(new PassThrough()) - 1]!;
    const { origin, call } = await serving(
      at('/', { concurrency: 1 })
        .map(quiet)
        .tap(({ body }) => body.write('x')),
      at('/timed', { transferTimeout: 50 }, 'timed')
        .retry({ delay: 1 })
        .map(quiet)
        .tap(({ body }) => body.write('x')),
    );
    await (await fetch(origin)).body?.cancel();
    await until(async () => (await call('/', { method: 'HEAD' }))[0] === 200);
    await expect(call('/timed')).rejects.toThrow();
    await until(() => streams.every(({ destroyed }) => destroyed));
    expect(streams).toHaveLength(3);
  });

  it("as a gateway keeps its own token, sends headers as soon as it has them, and blames no caller for another's reply", async () => {
    let authorization: unknown = 'unseen';
    const inner = await serve(({ url, headers }, response) => {
      ({ authorization } = headers);
      response.writeHead(200, { 'content-type': 'application/json' }).flushHeaders();
      if (url === '/broken') response.end('{');
    });
    const { origin, call } = await serving(
      at('/', { token: 'own', as: 'stream' }).request(inner, { passThrough: true }),
      at('/read', {}, 'read').request(`${inner}/broken`),
    );
    const response = await fetch(origin, { headers: { authorization: 'Bearer own' } });
    expect([response.status, authorization]).toEqual([200, undefined]);
    await response.body?.cancel();
    expect(await call('/read')).toMatchObject([502, { error: 'A service that it depends on has failed' }]);
  });

  it('gives no later result for a route whose tap has failed', async () => {
    const t = await started([
      at('/', { later: true })
        .wireTap((b) => b.delay(10).tap(failing(new Reject('No'))))
        .map(() => 'done'),
    ]);
    const accepted = await fetch(await t.urlOf('serve'), { method: 'POST' });
    await t.clock.advance('1s');
    expect((await fetch(new URL(accepted.headers.get('location')!, accepted.url))).status).toBe(500);
  });

  it('stops the start for a port that is taken, a path that is served twice, and what cannot work', async () => {
    const taken = await serve(() => undefined);
    await expect(serving(route('a').from(httpServer(taken)))).rejects.toThrow(
      `Cannot serve HTTP at ${new URL(taken).host}: the port is in use`,
    );
    await expect(serving(at('/:a'), at('/:b', {}, 'other'))).rejects.toThrow('Two routes serve');
    await expect(serving(at('/:drover_file_name'))).rejects.toThrow('cannot have :drover_file_name');
    await expect(serving(at('/').forward('queue:x'))).rejects.toThrow('Use request in place of forward');
    await expect(serving(at('/', { token: '' }))).rejects.toThrow("'token' must not be empty");
    await expect(serving(route('a').from('https://:0/'))).rejects.toThrow(
      "needs the options 'cert' and 'key'",
    );
  });

  it('opens no port in a test until it is asked for, and then a free one', async () => {
    const taken = await serve(() => undefined);
    const t = await started([
      route('a')
        .from(httpServer(taken))
        .map(() => 'here'),
    ]);
    expect(await (await fetch(await t.urlOf('a'))).text()).toBe('here');
  });
});

describe('a multipart form', () => {
  const part = (head: string, body: string) =>
    `--b\r\nContent-Disposition: form-data; ${head}\r\n\r\n${body}\r\n`;
  const form = (...parts: string[]) => ({
    body: `${parts.join('')}--b--\r\n`,
    headers: { 'content-type': 'multipart/form-data; boundary=b' },
  });
  const describing = (options = {}) =>
    at('/', { as: 'form', ...options }).map(async ({ body }) => ({
      fields: body.fields,
      files: await Promise.all(
        body.files.map(async (file: any) => [file.field, file.name, await file.text(), await file.text()]),
      ),
    }));

  it('has fields from before and after its files, which have no folders, and leaves nothing on disk', async () => {
    const spool = folderWith();
    const { call } = await serving(describing({ spool, maxParts: 6 }));
    const parts = [
      part('name="a"', 'ä'),
      part('name="f"; filename="../../etc/x.txt"', 'one\r\n--'),
      part('name="f"; filename="C:\\\\y.txt"', ''),
      part('name="left"; filename=""\r\nContent-Type: application/octet-stream', ''),
      part('name="__proto__"\r\nContent-Type: application/json', '{"b":1}'),
      part('name="a"', '2'),
    ];
    const [, { fields, files }] = await call('/', form(...parts));
    expect(Object.entries(fields)).toEqual([
      ['a', ['ä', '2']],
      ['__proto__', { b: 1 }],
    ]);
    expect([files, readdirSync(spool)]).toEqual([
      [
        ['f', 'x.txt', 'one\r\n--', 'one\r\n--'],
        ['f', 'y.txt', '', ''],
      ],
      [],
    ]);
  });

  it('never reaches the route unless it is whole and within the limits', async () => {
    const { call } = await serving(describing({ maxParts: 2, maxSize: '2MB' }));
    const file = part('name="f"; filename="a"', 'x');
    const refusal = async (init: RequestInit) =>
      call('/', init).then(([status, { error }]) => `${status} ${error}`);
    expect(await refusal({ ...form(), body: file })).toBe('400 The form is broken: Unexpected end of form');
    expect(await refusal(form(file, file, file, file))).toBe(
      '413 The form has over 2 parts, the limit of maxParts',
    );
    expect(await refusal(form(part('name="a"', 'x'.repeat(1_500_000))))).toBe(
      '413 The field "a" is over 1MB. Send it as a file',
    );
    expect(
      await refusal({
        ...form(),
        body: Readable.from([Buffer.from(part('name="f"; filename="a"', 'x'.repeat(3_000_000)))]),
        duplex: 'half',
      }),
    ).toMatch(/^413 The body is over 2MB/);
    expect(await refusal(form(part('name="a"\r\nContent-Type: application/json', '{')))).toMatch(
      /^400 The field "a": The body is not valid JSON/,
    );
    for (const head of [
      'name="f"; filename=my file.csv',
      'name="a"\r\nContent-Type: text/plain; charset=x-odd',
    ])
      expect(await refusal(form(file, part(head, 'x')))).toMatch(/^400 A part of the form cannot be read/);
    expect(await refusal({ body: 'x' })).toBe('415 It takes a form, as multipart/form-data');
    expect((await call('/', form(file, file)))[0]).toBe(200);
  });

  it('is 503 when there is no room for it on disk', async () => {
    const { call, lines } = await serving(describing({ spool: `${folderWith({ file: '' })}/file/x` }));
    expect((await call('/', form(part('name="f"; filename="a"', 'x'.repeat(500_000)))))[0]).toBe(503);
    expect(lines.at(-1).msg).toContain('Cannot keep a body in');
  });
});

it('warns of one refused request a minute for each status, and counts the others', async () => {
  const t = await started([at('/', { token: 'right' }).tap(failing(new Reject('Not today')))]);
  const url = await t.urlOf('serve');
  const call = async (token: string) =>
    ((await (await fetch(url, { headers: { authorization: `Bearer ${token}` } })).json()) as any).id;
  const ids = [];
  for (const token of ['wrong', 'wrong', 'wrong', 'right', 'right']) ids.push(await call(token));
  await t.clock.advance('1m');
  ids.push(await call('wrong'));

  expect(t.logs.filter(({ level }) => level === 'warn')).toMatchObject([
    { messageId: ids[0], status: 401 },
    { messageId: ids[3], status: 422, msg: 'Turned a request away: Not today' },
    { messageId: ids[5], status: 401, othersSinceLast: 2 },
  ]);
});

import { Readable } from 'node:stream';
import { text as textOf } from 'node:stream/consumers';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { fleet, http, HttpError, json, ndjson, route, sse, Timeout } from 'drover';
import { testFleet } from 'drover/testing';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { serve } from '../../examples/helpers.ts';
import { systemClock } from '../../shared/core/clock.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { collect, range, started } from '../support/basics.ts';
import { createRig } from '../support/rig.ts';
import { latch, until } from '../support/until.ts';

/** A server that notes its calls. `answer` gives a status, headers and a body, or deals with the response itself. */
async function recording(answer: (call: any, count: number, response: any) => any = () => [200]) {
  const calls: any[] = [];
  const url = await serve(async (request, response) => {
    const { method, url: path, headers, socket } = request;
    const call = {
      method,
      path,
      headers,
      port: socket.remotePort,
      body: await textOf(request).catch(() => 'cut'),
    };
    const given = await answer(call, calls.push(call), response);
    if (Array.isArray(given)) response.writeHead(given[0], given[1]).end(given[2]);
  });
  return { url, calls };
}

const JSON_TYPE = { 'content-type': 'application/json' };
const calling = () => route('call').from('direct:call');
const ask = async (steps: any, body: unknown = {}, headers = {}, settings = {}) =>
  (await started([steps], settings)).request('direct:call', body, { headers });

describe('an HTTP call', () => {
  it('sends the body and only the headers that were asked for, and gives the reply with its own', async () => {
    const { url, calls } = await recording(() => [
      201,
      { ...JSON_TYPE, etag: 'v1', 'set-cookie': 'a=1', drover_file_name: 'x' },
      '{"id":7}',
    ]);
    const endpoint = http(`${url}/a%2Fb?timeout=1&x=1&x={{x}}`, {
      sendHeaders: 'x-*',
      headers: { Tenant: '${body.tenant}', Absent: '${header.none}', Key: '{{x}}' },
      query: { q: '${body.tenant}', n: () => [1, 2] },
    });
    const steps = calling()
      .request(endpoint)
      .map(({ body, headers }) => ({ body, headers }));
    const reply = await ask(
      steps,
      { tenant: 'a&b=c' },
      { 'X-Trace': 't', authorization: 'mine', secret: 's' },
      { x: '2&y' },
    );

    expect(calls).toMatchObject([
      {
        method: 'POST',
        path: '/a%2Fb?timeout=1&x=1&x=2%26y&q=a%26b%3Dc&n=1&n=2',
        body: '{"tenant":"a&b=c"}',
      },
    ]);
    expect(Object.keys(calls[0].headers).sort().join()).toBe(
      'accept-encoding,connection,content-length,content-type,host,idempotency-key,key,tenant,x-trace',
    );
    expect(reply).toMatchObject({ body: { id: 7 }, headers: { etag: 'v1', drover_http_status: 201 } });
    expect(Object.keys(reply.headers as object).join()).not.toMatch(/cookie|file_name|content/);
  });

  it("keeps a message's values inside their place in a dynamic URL", async () => {
    const { url, calls } = await recording();
    await ask(
      calling().requestD('http://{{host}}/a/${body}?q=${body}', { method: 'get' }),
      '../x?y#z ä',
      {},
      { host: new URL(url).host },
    );
    expect(calls).toMatchObject([
      { method: 'GET', path: '/a/..%2Fx%3Fy%23z%20%C3%A4?q=..%2Fx%3Fy%23z%20%C3%A4', body: '' },
    ]);
    await expect(ask(calling().to(url, { headers: { a: '${body}' } }), 'x\r\nb: c')).rejects.toThrow(
      "header 'a' cannot hold a line break",
    );
  });

  it('keeps its connection alive, and its idempotency key through retries', async () => {
    const { url, calls } = await recording((_, count) => [count < 4 ? 500 : 200, {}, 'x']);
    const t = await started([route('r').from('queue:in').to(url, { connections: 1 })]);
    await t.feed('queue:in', {});
    await t.clock.advance('1m');
    expect([
      calls.length,
      new Set(calls.map(({ port, headers }) => port + headers['idempotency-key'])).size,
    ]).toEqual([4, 1]);
  });

  it.each([
    [408, 5],
    [429, 5],
    [500, 5],
    [503, 5],
    [400, 1],
    [401, 1],
    [404, 1],
    [409, 1],
  ])('that gets %i is made %i times', async (status, times) => {
    const { url, calls } = await recording(() => [status, JSON_TYPE, '{"why":"no"}']);
    const errors: any[] = [];
    const t = await started([
      route('r')
        .from('queue:in')
        .onError(HttpError, (b, error) => b.tap((message) => errors.push(error(message))))
        .to(`${url}/?key=hidden`),
    ]);
    await t.feed('queue:in', {});
    await t.clock.advance('1m');
    expect([calls.length, errors]).toMatchObject([times, [{ status, body: { why: 'no' } }]]);
    expect(await t.errors('queue:in')).toEqual([
      expect.stringMatching(new RegExp(`^POST ${url}/ answered ${status} [\\w ]+: {"why":"no"}$`)),
    ]);
  });

  it.each([
    [{ 'retry-after': '100' }],
    [{ 'retry-after': 'Tue, 01 Jan 2030 00:01:40 GMT', date: 'Tue, 01 Jan 2030 00:00:00 GMT' }],
  ])('waits as long as %j asks, also with retryInPlace', async (headers) => {
    const { url, calls } = await recording((_, count) => (count === 1 ? [429, headers] : [200]));
    const t = await started([
      route('r')
        .from('queue:in')
        .retryInPlace((b) => b.to(url)),
    ]);
    await t.feed('queue:in', {});
    await t.clock.advance('99s');
    expect(calls).toHaveLength(1);
    await t.clock.advance('30s');
    expect(calls).toHaveLength(2);
  });

  it('times out on a silent server, a trickle, and the wait for a connection', async () => {
    const { url } = await recording(({ path }, _, response) => path === '/slow' && response.write('x'));
    const t = await started([]);
    for (const path of ['/silent', '/slow']) {
      const calls = range(3).map(() =>
        t.request(http(url + path, { timeout: 100, connections: 1 }), {}).catch((error: unknown) => error),
      );
      for (const error of await Promise.all(calls))
        expect(error).toEqual(new Timeout(`POST ${url}${path} did not answer within 100ms`));
    }
  });

  it('reads compressed replies, charsets and contracts, within a limit', async () => {
    const replies: any = {
      '/gzip': [200, { ...JSON_TYPE, 'content-encoding': 'gzip' }, gzipSync('{"n":1}')],
      '/br': [
        200,
        { 'content-type': 'text/plain; charset=ISO-8859-1', 'content-encoding': 'br' },
        brotliCompressSync(Buffer.of(0xe4)),
      ],
      '/none': [204, { 'content-encoding': 'gzip' }],
      '/bomb': [200, { 'content-encoding': 'gzip' }, gzipSync(Buffer.alloc(5_000_000))],
    };
    const [{ url }, t] = [await recording(({ path }) => replies[path]), await started([])];
    const get = (path: string, options = {}) => t.request(http(url + path, options), undefined);
    expect([await get('/gzip'), await get('/br'), await get('/none')]).toEqual([{ n: 1 }, 'ä', undefined]);
    await expect(get('/bomb', { maxSize: '1MB' })).rejects.toThrow('is over 1MB, the limit of maxSize');
    await expect(get('/gzip', { reply: json(z.object({ n: z.string() })) })).rejects.toThrow(
      `The reply to GET ${url}/gzip cannot be read: n: `,
    );
    expect(await get('/none', { as: 'response' })).toMatchObject({ status: 204 });
  });

  it('streams both ways, and fails for a reply that is cut short', async () => {
    const firstRead = latch();
    const { url, calls } = await recording(async ({ path }, _, response) => {
      response.write('{"n":1}\n');
      await firstRead.opened;
      return path === '/cut' ? void response.destroy() : void response.end('{"n":2}\n');
    });
    const steps = (path: string) =>
      calling()
        .map(() => Readable.from(['a', 'b']))
        .request(http(url + path, { as: 'stream', reply: ndjson() }))
        .map(async function* ({ body }) {
          for await (const item of body) yield (firstRead.open(), item);
        })
        .map(({ body }) => collect(body));
    expect(await ask(steps('/'))).toEqual([{ n: 1 }, { n: 2 }]);
    expect(calls[0]).toMatchObject({ body: 'ab', headers: { 'transfer-encoding': 'chunked' } });
    await expect(ask(steps('/cut'))).rejects.toMatchObject({ name: 'HttpError', retryable: true });
  });

  it('frees the connection of a stream that nobody reads', async () => {
    const closed = latch();
    const { url } = await recording((_, __, response) => void response.on('close', closed.open).write('x'));
    expect(
      await ask(
        calling()
          .request(http(url, { as: 'stream' }))
          .map(() => 'ignored'),
      ),
    ).toBe('ignored');
    await closed.opened;
  });

  it('follows redirects within the server, and to no other', async () => {
    const other = await recording();
    const moves: any = {
      '/keep': [307, '/see'],
      '/see': [303, '/end'],
      '/away': [307, other.url],
      '/loop': [308, '/loop'],
      '/post': [301, '/end'],
    };
    const { url, calls } = await recording(({ path }) =>
      moves[path] ? [moves[path][0], { location: moves[path][1] }] : [200],
    );
    const t = await started([]);
    await t.send(url + '/keep', 'x');
    expect(calls.map(({ method, path, body }) => `${method} ${path} ${body}`)).toEqual([
      'POST /keep x',
      'POST /see x',
      'GET /end ',
    ]);
    for (const path of ['/away', '/loop', '/post'])
      await expect(t.send(url + path, 'x')).rejects.toThrow(/answered 30\d .* to /);
    expect(other.calls).toEqual([]);
  });

  it('sends forms, and each kind of credentials', async () => {
    const [{ url, calls }, t] = [await recording(), await started([])];
    await t.send(
      http(url, {
        user: 'me',
        password: 'ü:1',
        headers: { 'content-type': 'application/x-www-form-urlencoded' },
      }),
      { a: 'b&c', d: [1, 2] },
    );
    await t.send(url.replace('//', '//me:%C3%BC%3A1@'), 'x');
    await t.send(http(url, { token: 't' }), 'x');
    const basic = `Basic ${Buffer.from('me:ü:1').toString('base64')}`;
    expect([calls[0].body, ...calls.map(({ headers }) => headers.authorization)]).toEqual([
      'a=b%26c&d=1&d=2',
      basic,
      basic,
      'Bearer t',
    ]);
  });

  it('logs in once more after a 401, and no more; a login that is refused is retried', async () => {
    const { url, calls } = await recording(({ path }) =>
      path === '/login' ? [200, {}, '{"data":{"jwt":"j"}}'] : [401, {}, 'secret'],
    );
    const t = await started([], { password: 'p' });
    const login = {
      url: `${url}/login`,
      json: { auth: { password: '{{password}}' } },
      read: (body: any) => ({ token: body.data.jwt }),
    };
    await expect(t.send(http(`${url}/api`, { login }), 'x')).rejects.toMatchObject({
      status: 401,
      retryable: false,
    });
    expect(calls.map(({ path }) => path)).toEqual(['/login', '/api', '/login', '/api']);
    expect([calls[0].body, calls[1].headers.authorization]).toEqual([
      '{"auth":{"password":"p"}}',
      'Bearer j',
    ]);
    await expect(t.send(http(url, { login: { url: `${url}/no` } }), 'x')).rejects.toMatchObject({
      message: `The login, POST ${url}/no, answered 401`,
      retryable: true,
    });
  });

  it.each<[string, object, string]>([
    ['http://a.test', { timout: 1 }, "Did you mean 'timeout'?"],
    ['http://', {}, 'is not a valid http:// or https:// URL'],
    ['http://a.test/?id=${body}', {}, 'Only toD and requestD take one'],
    ['http://a.test', { user: 'a', token: 'b' }, 'Give one of user, token and login'],
    ['https://a.test', { ca: '/no/such/file' }, "The option 'ca' cannot be read"],
    ['https://a.test', { proxy: 'me:secret@proxy' }, "The option 'proxy' is not a valid"],
  ])('stops the start for %s with %j', async (url, options, problem) => {
    await expect(started([calling().to(url, options)])).rejects.toThrow(problem);
  });

  it('shows a mock the call that it stands in for', async () => {
    const t = testFleet(
      fleet({
        name: 'test',
        routes: [calling().to('https://a.test/x', { method: 'PUT', query: { q: '${body}' } })],
      }),
    );
    const mock = t.mock('https://a.test/x');
    await t.start();
    await t.send('direct:call', 'v');
    expect(mock.received[0]?.options).toMatchObject({ method: 'PUT', url: 'https://a.test/x?q=v' });
    await t.stop();
  });
});

describe('server-sent events', () => {
  const STREAM = { 'content-type': 'text/event-stream' };

  it('go on from the last settled event, after a break and on another replica, and are read by one at a time', async () => {
    const open: any[] = [];
    const { url, calls } = await recording((_, count, response) =>
      count === 2 ? [503] : void open.push(response.writeHead(200, STREAM)),
    );
    const rig = await createRig(memoryServers(systemClock));
    const follow = route('follow')
      .from(sse(url, json(), { events: 'message,price', reconnect: 5, lease: 400 }))
      .to('queue:out');
    const [out, dead] = [await rig.listen('out'), await rig.listen('follow.dead')];
    const first = await rig.start([follow]);
    await until(() => open[0]);
    await rig.start([follow]);

    open[0].end(
      ': hi\n\nid: 1\ndata: {"a":\ndata: 1}\n\nid: 2\nevent: other\ndata: x\n\nid: ü3\ndata: broken\n\nid: 4\ndata: 4',
    );
    (await until(() => open[1])).write('id: 4\r\nevent: price\r\ndata: 4\r\n\r\n');
    await out.take(2);
    await first.stop();
    await until(() => open[2]);

    expect(
      calls.map(({ headers }) => Buffer.from(headers['last-event-id'] ?? '', 'latin1').toString()),
    ).toEqual(['', 'ü3', 'ü3', '4']);
    expect(out.received).toMatchObject([
      { body: { a: 1 } },
      { body: 4, headers: { drover_event: 'price', drover_event_id: '4', drover_source: `${url}/` } },
    ]);
    expect(await dead.take(1)).toMatchObject([{ body: 'broken' }]);
  });

  it('are all handled though the connection breaks behind them, and one that is too large is reported and passed', async () => {
    const [broken, rig] = [latch(), await createRig(memoryServers(systemClock))];
    let stream: any;
    const { url, calls } = await recording((_, count, response) => {
      if (count === 1) (stream = response.writeHead(200, STREAM)).write('data: first\n\n');
    });
    const [out, dead] = [await rig.listen('out'), await rig.listen('follow.dead')];
    const busy = ({ body }: any) => {
      if (body !== 'first') return;
      stream.write(`data: ${'x'.repeat(1500)}\nid: big\n\ndata: last\n\n`, () =>
        stream.socket.once('close', broken.open).end(),
      );
      return broken.opened;
    };
    await rig.start([
      route('follow')
        .from(sse(url, { reconnect: 5, maxSize: '1KB' }))
        .tap(busy)
        .to('queue:out'),
    ]);
    expect((await out.take(2)).map(({ body }) => body)).toEqual(['first', 'last']);
    expect((await dead.take(1))[0].headers).toMatchObject({
      drover_event_id: 'big',
      drover_error_code: 'DROVER_TOO_LARGE',
    });
    expect((await until(() => calls[1])).headers['last-event-id']).toBe('big');
  });

  it.each<[string, (response: any) => unknown, string]>([
    ['is no stream', (response) => response.writeHead(200, JSON_TYPE).end('{}'), 'not text/event-stream'],
    ['falls silent', (response) => response.writeHead(200, STREAM).write(':\n\n'), 'did not answer'],
    ['has ended', (response) => response.writeHead(204).end(), 'has no more events'],
  ])('say so when the server %s', async (_, answer, text) => {
    const { url } = await recording((_, __, response) => void answer(response));
    const rig = await createRig(memoryServers(systemClock));
    await rig.start([route('follow').from(sse(url, { idle: 50 }))]);
    expect((await until(() => rig.logs.find(({ msg }) => msg.includes(url)))).msg).toContain(text);
  });
});

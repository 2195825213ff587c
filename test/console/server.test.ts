import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { Reject, route } from 'drover';
import { describe, expect, it, onTestFinished } from 'vitest';
import { viewOf } from '../../cli/console/message-view.ts';
import { failing } from '../support/basics.ts';
import { Drover, drover } from '../support/cli.ts';
import { until } from '../support/until.ts';
import { consoleFor } from './support.ts';

const TOKEN = 'sixteen-or-more-characters';
const routes = [
  route('work')
    .from('queue:in')
    .tap(failing(new Reject('No'))),
];

/** With no browser in the way, any header can be sent. */
function call(url: string, name: string, input: unknown = {}, headers = {}, method = 'POST') {
  return new Promise<{ status?: number; body: any }>((resolve, reject) => {
    request(
      `${url}api/${name}`,
      { method, headers: { 'content-type': 'application/json', ...headers } },
      (response) => {
        text(response).then(
          (body) => resolve({ status: response.statusCode, body: JSON.parse(body) }),
          reject,
        );
      },
    )
      .on('error', reject)
      .end(method === 'POST' ? JSON.stringify(input) : undefined);
  });
}

describe("the console's server", () => {
  it('answers only to its own names and its own page', async () => {
    const { url } = await consoleFor(routes);
    const { host, port } = new URL(url);
    const status = async (headers: object, method?: string) =>
      (await call(url, 'census', {}, headers, method)).status;
    for (const own of [
      {},
      { origin: `http://${host}` },
      { host: `localhost:${port}` },
      { host: `[::1]:${port}` },
    ])
      expect(await status(own)).toBe(200);
    for (const foreign of [
      { host: `other.test:${port}`, origin: `http://other.test:${port}` },
      { host: 'localhost.other.test' },
      { origin: 'http://other.test' },
      { origin: 'http://127.0.0.1:1' },
      { origin: 'null' },
    ])
      expect(await status(foreign), JSON.stringify(foreign)).toBe(403);
    expect([await status({ 'content-type': 'text/plain' }), await status({}, 'GET')]).toEqual([415, 405]);
  });

  it('is read-only unless it is told otherwise', async () => {
    const { url, rig } = await consoleFor(routes);
    await rig.send('in', 1);
    await until(() => rig.count('dead') === 1);
    expect(
      await call(url, 'repair', { stage: 'work', errorKey: 'k', count: 1, digest: 1, action: 'drop' }),
    ).toMatchObject({
      status: 403,
      body: { error: expect.stringContaining('--allow-writes') },
    });
    expect((await call(url, 'endGroup', { stage: 'work', step: 's', id: 'i', action: 'drop' })).status).toBe(
      403,
    );
    expect(await rig.depth('in.dead')).toBe(1);
  });

  it('drops only what the visitor has seen', async () => {
    const { url, rig } = await consoleFor(routes, { allowWrites: true });
    const bury = async (...bodies: number[]) => {
      const dead = rig.count('dead') + bodies.length;
      for (const body of bodies) await rig.send('in', body, { id: 'same' });
      await until(() => rig.count('dead') === dead);
    };
    const listed = async () => {
      const [{ key: errorKey, count, digest }] = (await call(url, 'errors')).body.groups;
      return { stage: 'work', errorKey, count, digest };
    };
    const drop = (input: object) => call(url, 'repair', { ...input, action: 'drop' });
    await bury(1, 2, 3);
    const old = await listed();
    const letters = async () =>
      (await call(url, 'letters', { stage: 'work', errorKey: old.errorKey })).body.messages;
    const { mark } = (await letters())[1];
    expect((await drop({ ...old, count: 1, digest: mark, mark })).body.done).toBe(1);
    await bury(4);
    expect((await drop(old)).status).toBe(409);

    const fresh = await listed();
    await bury(5);
    expect((await drop(fresh)).body.done).toBe(3);
    expect(await letters()).toMatchObject([{ body: '5' }]);
  });

  it('needs a token beyond loopback, and then asks for it at every call', async () => {
    for (const options of [
      { host: '0.0.0.0' },
      { host: '127.other.test' },
      { host: '::', token: '' },
      { allowHosts: ['ops.test'] },
    ])
      await expect(consoleFor(routes, options)).rejects.toThrow('needs a token');
    await expect(consoleFor(routes, { token: 'short' })).rejects.toThrow('16 or more');

    const { url } = await consoleFor(routes, { token: TOKEN, allowHosts: ['Ops.test'] });
    const status = async (authorization: string) =>
      (await call(url, 'fleet', {}, { authorization, host: 'ops.test', origin: 'https://ops.test' })).status;
    expect([await status(''), await status(`Bearer ${TOKEN}x`), await status(`Bearer ${TOKEN}`)]).toEqual([
      401, 401, 200,
    ]);
  });

  it("reaches only the fleet's own queues, and none of its settings", async () => {
    const { url } = await consoleFor(routes);
    const browse = (input: object) => call(url, 'browse', { queue: 'in', limit: 1, ...input });
    for (const queue of ['other', 'file:.', '{{env:HOME}}'])
      expect((await browse({ queue })).status).toBe(404);
    expect((await browse({ where: "'{{env:HOME}}' == 'x'" })).body.error).toContain('HOME is not set');
    expect([(await browse({ force: true })).status, (await browse({ limit: 501 })).status]).toEqual([
      400, 400,
    ]);
    expect((await browse({ where: "${body} regex 'a'" })).body.error).toContain('no regex');
    expect((await call(url, 'constructor')).status).toBe(404);
    expect((await call(url, 'browse', { queue: 'x'.repeat(1_100_000) })).status).toBe(413);
  });

  it('shows broken JSON as its text, and a JSON string in its quotes', () => {
    const view = (sent: string, body: string) =>
      viewOf({
        id: 'a',
        headers: {},
        body,
        wire: { id: 'a', headers: {}, body: Buffer.from(sent), contentType: 'application/json' },
      });
    expect([view('{"n":1,}', '{"n":1,}'), view('"a"', 'a')]).toMatchObject([
      { kind: 'text', body: '{"n":1,}' },
      { kind: 'json', body: '"a"' },
    ]);
  });

  it('offers an edit only of a body that it shows exactly', () => {
    const editable = (sent: string, contentType = 'application/json') =>
      viewOf({
        id: 'a',
        headers: {},
        body: contentType.includes('json') ? JSON.parse(sent) : sent,
        wire: { id: 'a', headers: {}, body: Buffer.from(sent), contentType },
      }).editable;
    expect([editable('{"n":1.5}'), editable('a\n\tb', 'text/plain')]).toEqual([true, true]);
    expect([
      editable('{"n":9007199254740993}'),
      editable('a\x1b', 'text/plain'),
      editable(`"${'x'.repeat(60_000)}"`),
    ]).toEqual([false, false, false]);
  });
});

it('drover ui needs a broker', async () => {
  expect(await drover(['ui'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('No broker is set'),
  });
});

it('drover demo --ui serves a fleet at work, and stops in order', async () => {
  const demo = new Drover(['demo', '--ui', '--port=0']);
  onTestFinished(() => void demo.child.kill('SIGKILL'));
  const [url] = await until(() => /http\S+/.exec(demo.stdout));
  await until(async () => (await call(url, 'groups')).body.groups[0]?.key === 'orders-001.csv');
  await until(async () => (await call(url, 'census')).body.rows.some(({ dead }: any) => dead > 0));
  expect(await demo.stop('SIGINT')).toBe(0);
});

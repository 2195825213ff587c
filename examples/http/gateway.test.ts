import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { httpServer, HttpResponse, route } from 'drover';
import { expect, test } from 'vitest';
import { closed, run, serve } from '../helpers.ts';

const gateway = route('gateway')
  .from(httpServer('http://:8080/:service/*', { as: 'stream' }))
  .setHeader('target', ({ headers }, { settings }) => settings.find(`services.${headers.service as string}`))
  .choice((c) =>
    c
      .when('${header.target} == null', (b) =>
        b.map(() => new HttpResponse({ status: 404, body: 'No such service' })),
      )
      .otherwise((b) =>
        b.requestD('${header.target}', { allow: 'http://127.0.0.1:*/**', passThrough: true }),
      ),
  );

test('the request and the response pass unharmed', async () => {
  const packed = gzipSync(Buffer.from([0, 255, 1, 254]));
  let seen: unknown;
  const files = await serve(async (incoming, response) => {
    const { method, url, headers } = incoming;
    seen = {
      method,
      url,
      body: [...(await buffer(incoming))],
      tenant: headers['x-tenant'],
      hop: headers['x-hop'],
    };
    response.writeHead(418, {
      'content-encoding': 'gzip',
      'set-cookie': ['a=1', 'b=2'],
      connection: 'x-inner',
      'x-inner': '1',
    });
    response.end(packed);
  });
  const t = await run([gateway], { 'services.files': `${files}/v2` });

  const { origin } = new URL(await t.urlOf('gateway'));
  const headers = { 'x-tenant': 'north', connection: 'x-hop', 'x-hop': '1' };
  const call = request(`${origin}/files/a%2Fb/c?x=1&x=2`, { method: 'PUT', headers }).end(
    Buffer.from([9, 0, 200]),
  );
  const [response] = (await once(call, 'response')) as [IncomingMessage];

  expect(seen).toEqual({
    method: 'PUT',
    url: '/v2/a%2Fb/c?x=1&x=2',
    body: [9, 0, 200],
    tenant: 'north',
    hop: undefined,
  });
  expect([response.statusCode, await buffer(response)]).toEqual([418, packed]);
  expect(response.headers).toMatchObject({ 'content-encoding': 'gzip', 'set-cookie': ['a=1', 'b=2'] });
  expect(response.headers).not.toHaveProperty('x-inner');
});

test('a service that is down is 502, and one that is unknown 404', async () => {
  const t = await run([gateway], { 'services.files': `http://${await closed()}/` });
  const { origin } = new URL(await t.urlOf('gateway'));

  expect([(await fetch(`${origin}/files/x`)).status, (await fetch(`${origin}/other/x`)).status]).toEqual([
    502, 404,
  ]);
});

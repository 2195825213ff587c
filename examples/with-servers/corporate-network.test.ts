import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { http, route, soap } from 'drover';
import { expect, test } from 'vitest';
import { listen, run } from '../helpers.ts';

const corporate = {
  proxy: '{{proxy}}',
  ca: '{{tls}}/ca.pem',
  cert: '{{tls}}/cert.pem',
  key: '{{tls}}/key.pem',
};

const visit = route('visit')
  .from('queue:visits')
  .retry({ attempts: 2 })
  .to(http('https://{{intranet}}/visits', corporate))
  .to(
    soap('https://{{intranet}}/customers.wsdl', 'NoteVisit', {
      ...corporate,
      url: 'https://{{intranet}}/customers',
    }),
  );

/** A server that wants a certificate from its own CA, behind a proxy that wants a password. */
async function startNetwork(password: string) {
  const tls = process.env.TEST_CERTIFICATES ?? '';
  const [ca, cert, key] = ['ca', 'cert', 'key'].map((name) => readFileSync(join(tls, `${name}.pem`)));
  const [calls, tunnels] = [[] as string[], new Set<number | undefined>()];
  const intranet = await listen(
    createSecureServer({ ca, cert, key, requestCert: true }, ({ method, url = '', socket }, response) => {
      calls.push(`${method ?? ''} ${url} ${tunnels.has(socket.remotePort) ? 'by proxy' : 'direct'}`);
      response.end(method === 'GET' ? readFileSync(join(import.meta.dirname, url)) : undefined);
    }),
  );
  const proxy = createServer().on('connect', ({ headers }, client) => {
    if (headers['proxy-authorization'] !== `Basic ${btoa('me:p@ss')}`)
      return void client.end('HTTP/1.1 407 Who are you\r\n\r\n');
    const server = connect(Number(intranet.split(':')[1]), '127.0.0.1', () => {
      tunnels.add(server.localPort);
      client.write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(server).pipe(client);
    });
    for (const socket of [client, server]) socket.on('error', () => undefined);
  });
  return { calls, settings: { tls, intranet, proxy: `http://me:${password}@${await listen(proxy)}` } };
}

test('calls, a WSDL and its imports all go through the proxy, with the certificates', async () => {
  const { calls, settings } = await startNetwork('p%40ss');
  const t = await run([visit], settings);
  await t.send('queue:visits', { CUST_NO: 7 });
  await t.idle();

  expect(calls).toEqual(
    ['POST /visits', 'GET /customers.wsdl', 'GET /customers.xsd', 'POST /customers'].map(
      (call) => `${call} by proxy`,
    ),
  );
});

test('a proxy that refuses is named, its password is not, and the message is kept', async () => {
  const t = await run([visit], (await startNetwork('outdated')).settings);
  await t.send('queue:visits', { CUST_NO: 7 });
  await t.clock.advance('5s');

  const [kept] = await t.messages('queue:visits.dead');
  expect(kept?.headers.drover_error).toMatch(/POST https:.*visits failed: Proxy response \(407\)/);
  expect(JSON.stringify([kept, t.logs])).not.toContain('outdated');
});

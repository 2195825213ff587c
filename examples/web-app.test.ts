import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { fleet, json, Reject, route, service, startFleet } from 'drover';
import { expect, test } from 'vitest';

const quotes = service('quotes', { request: json<{ sku: string }>(), reply: json<{ price: number }>() });

const quote = route('quote')
  .from(quotes)
  .validate("${body.sku} == 'A1'", 'There is no such product')
  .map(() => ({ price: 12 }));

test('an existing web app calls routes', async () => {
  // With the routes in other processes, this is connect({ fleet }), and the rest stays the same.
  const app = await startFleet(fleet({ name: 'shop', routes: [quote] }), { broker: 'memory' });

  async function answer(sku: string): Promise<[status: number, text: string]> {
    try {
      await app.send('queue:views', { sku });
      const { price } = await app.request(quotes, { sku }, { timeout: '2s' });
      return [200, `${price} EUR`];
    } catch (error) {
      return error instanceof Reject ? [404, error.message] : [503, 'Try again later'];
    }
  }
  const server = createServer(({ url = '/' }, response) => {
    void answer(url.slice(1)).then(([status, text]) => response.writeHead(status).end(text));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const get = (sku: string) => fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}/${sku}`);
  expect(await (await get('A1')).text()).toBe('12 EUR');
  expect((await get('B2')).status).toBe(404);

  server.close();
  await app.stop();
});

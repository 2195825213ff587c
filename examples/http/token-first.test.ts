import { http, route } from 'drover';
import { expect, test } from 'vitest';
import { closed, run, serve } from '../helpers.ts';

const orders = http('{{api}}/orders', {
  login: {
    url: '{{login}}',
    form: { grant_type: 'client_credentials' },
    user: 'shop',
    password: '{{secret}}',
  },
});

const submit = route('submit').from('queue:orders').to(orders);

/** Only its newest token is good, and each lasts ten minutes. */
async function startApi() {
  const api = { logins: 0, orders: 0, revoked: false };
  const url = await serve((request, response) => {
    if (request.url === '/token') {
      api.revoked = false;
      return response.end(JSON.stringify({ access_token: `token-${++api.logins}`, expires_in: 600 }));
    }
    if (api.revoked || request.headers.authorization !== `Bearer token-${api.logins}`)
      response.statusCode = 401;
    else api.orders++;
    return response.end();
  });
  return Object.assign(api, { url });
}

test('it logs in once, again before the token expires, and again after a 401', async () => {
  const api = await startApi();
  const t = await run([submit], { api: api.url, login: `${api.url}/token`, secret: 's3' });
  const sendTen = async () => {
    await Promise.all(Array.from({ length: 10 }, (_, order) => t.send('queue:orders', { order })));
    await t.idle();
    return [api.logins, api.orders];
  };

  expect(await sendTen()).toEqual([1, 10]);
  await t.clock.advance('8m');
  expect(await sendTen()).toEqual([1, 20]);
  await t.clock.advance('90s');
  expect(await sendTen()).toEqual([2, 30]);
  api.revoked = true;
  expect(await sendTen()).toEqual([3, 40]);
});

test('an order is kept when the login is down', async () => {
  const [api, login] = [await startApi(), `http://${await closed()}/token`];
  const t = await run([submit], { api: api.url, login, secret: 's3' });
  await t.send('queue:orders', { order: 1 });
  await t.clock.advance('1m');

  const [kept] = await t.messages('queue:orders.dead');
  expect(kept).toMatchObject({ body: { order: 1 }, headers: { drover_attempts: 5 } });
  expect(kept?.headers.drover_error).toContain(`POST ${login} failed: connect ECONNREFUSED`);
});

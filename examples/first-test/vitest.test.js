import { testFleet } from 'drover/testing';
import { expect, test } from 'vitest';
import myFleet from './fleet.js';

test('greets a user by the name that the API gives', async () => {
  const t = testFleet(myFleet, { settings: { api: 'https://example.test' } });
  const api = t.mock('https://example.test/*').reply({ name: 'Ada' }); // the real call is skipped
  const out = t.mock('queue:greetings').expectBodies('Hello Ada');
  await t.start();
  await t.send('queue:users', { id: 1 });
  await t.assertSatisfied();
  expect(api.received).toMatchObject([{ uri: 'https://example.test/users/1', body: { id: 1 } }]);
  await t.clock.advance('5m');
  expect(out.received).toHaveLength(1);
  await t.stop();
});

// node --test examples/first-test/node.js
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { testFleet } from 'drover/testing';
import myFleet from './fleet.js';

test('greets a user by the name that the API gives', async (context) => {
  const t = testFleet(myFleet, { settings: { api: 'https://example.test' } });
  context.after(() => t.stop());
  const api = t.mock('https://example.test/*').reply({ name: 'Ada' }); // the real call is skipped
  const out = t.mock('queue:greetings').expectBodies('Hello Ada');
  await t.start();
  await t.send('queue:users', { id: 1 });
  await t.assertSatisfied();
  assert.equal(api.received[0].uri, 'https://example.test/users/1');
  await t.clock.advance('5m');
  assert.equal(out.received.length, 1);
});

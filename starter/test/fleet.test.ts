import assert from 'node:assert/strict';
import { test } from 'node:test';
import { testFleet } from 'drover/testing';
import fleet from '../topology/fleet.ts';
import { invoices, orders } from '../topology/queues.ts';

await test("a customer's orders become one invoice when no more come", async (context) => {
  const t = testFleet(fleet);
  context.after(() => t.stop());
  t.mock(invoices).expectBodies({ customer: 'Ada', orders: 2, cents: 1250 });
  await t.start();

  await t.send(orders, { customer: 'Ada', cents: 1000 });
  await t.send(orders, { customer: 'Ada', cents: 250 });
  await t.clock.advance('10s'); // a virtual clock, so this takes no time
  await t.assertSatisfied();
});

await test('a good order is queued, and a bad one is refused', async (context) => {
  const t = testFleet(fleet);
  context.after(() => t.stop());
  t.mock(orders).expectBodies({ customer: 'Ada', cents: 1000 });
  await t.start();

  const url = await t.urlOf('receive');
  const post = async (order: object) =>
    (await fetch(url, { method: 'POST', body: JSON.stringify(order) })).status;
  assert.equal(await post({ customer: 'Ada', cents: 1000 }), 202);
  assert.equal(await post({ customer: 'Ada', cents: -1 }), 400);
  await t.assertSatisfied();
});

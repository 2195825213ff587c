import { testFleet } from 'drover/testing';
import { expect, test } from 'vitest';
import billing, { customers, invoices, order, orders } from './fleet.ts';

test('a spy watches a real call, and a mock takes its place', async () => {
  const t = testFleet(billing);
  t.spy(customers).expectBodies('c1');
  t.mock('queue:tax.*').reply({ total: 1 });
  t.mock(invoices).expectBodies({ order: 1, total: 1 });
  await t.start();
  await t.send(orders, order(1));
  await t.assertSatisfied();
  await t.stop();
});

test('a mock fails the first call, and answers the retry', async () => {
  const t = testFleet(billing);
  t.mock(customers)
    .reply(({ body }) => ({ country: body === 'c1' ? 'DE' : 'FR' }))
    .reply(new Error('The database is away'), { call: 1 })
    .expectCount(2);
  t.mock(invoices).expectCount(1);
  await t.start();
  await t.send(orders, order(1));
  await t.clock.advance('1m');
  await t.assertSatisfied();
  await t.stop();
});

test('any spelling finds the same mock, and one that matches nothing fails the test', async () => {
  const t = testFleet(billing);
  expect(t.mock('queue://invoices')).toBe(t.mock(invoices));
  t.mock('queue:invoice');
  await expect(t.start()).rejects.toThrow('matches nothing that the fleet sends to');
});

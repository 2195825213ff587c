import { testFleet } from 'drover/testing';
import { expect, test } from 'vitest';
import billing, { invoices, type Order, order, orders } from './fleet.ts';

test('advice changes a route for one test', async () => {
  const t = testFleet(billing).advise('invoice', (a) =>
    a
      .replaceFrom('direct:start')
      .remove({ type: 'validate' })
      .after('fee', (b) => b.to('mock:after-fee'))
      .replace<Order>({ uri: 'queue:tax.*' }, (b) => b.map(({ body }) => ({ total: body.amount })))
      .before({ type: 'log', index: 0 }, (b) => b.setHeader('advised', true))
      .interceptSend(invoices, (b) => b.to('mock:instead'), { skip: true }),
  );
  t.mock('mock:after-fee').expectBodies(order(1, 0));
  t.mock('mock:instead').expectBodies({ order: 1, total: 0 }).expectHeader('advised', true);
  await t.start();
  await t.send('direct:start', order(1, 0));
  await t.assertSatisfied();
  await t.stop();
});

test('the next test has the route as it was written', async () => {
  const t = testFleet(billing);
  await t.start();
  await expect(t.request(orders, order(1, 0))).rejects.toThrow('Order 1 has no amount');
  t.deadLetters('invoice');
  await t.stop();
});

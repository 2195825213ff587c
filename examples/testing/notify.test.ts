import { testFleet } from 'drover/testing';
import { test } from 'vitest';
import billing, { invoices, type Order, order, orders } from './fleet.ts';

test('notify waits for what the routes have done', async () => {
  const t = testFleet(billing);
  const sent = t.spy(invoices).expectCount(2);
  t.deadLetters('invoice');
  await t.start();
  for (const each of [order(1), order(2), order(3, 0)]) await t.send(orders, each);

  const ofOrders = t.notify<Order>().from(orders);
  await ofOrders.whenReceived(3).wait();
  await ofOrders
    .whenCompleted(2)
    .and(ofOrders.whenFailed(1, { exactly: true }))
    .wait();
  await ofOrders
    .filter(({ body }) => body.amount === 0)
    .whenCompleted(1)
    .not()
    .wait();
  await t.notify().from('queue:tax.*').whenDone(2).or(ofOrders.whenFailed(3)).wait();
  await t.notify().whenSatisfied(sent).wait();
  await t.stop();
});

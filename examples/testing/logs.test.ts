import { testFleet } from 'drover/testing';
import { test } from 'vitest';
import billing, { order, orders } from './fleet.ts';

test('the log of a success, and of a failure', async () => {
  const t = testFleet(billing);
  t.expectLog('Invoiced order 1');
  t.expectLog('Invoiced order 2', { count: 0 });
  t.expectLog({ level: 'error', stage: 'invoice', msg: /^Cannot invoice: Order 2/ });
  t.deadLetters('invoice').expectCount(1).expectError('has no amount');
  await t.start();
  await t.send(orders, order(1));
  await t.send(orders, order(2, 0));
  await t.assertSatisfied();
  await t.stop();
});

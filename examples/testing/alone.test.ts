import type { Block } from 'drover';
import { testFleet, testProcessor, testSteps } from 'drover/testing';
import { expect, test } from 'vitest';
import billing, { addFee, invoices, type Order, order, orders } from './fleet.ts';

test('one processor, with a body, headers and a setting', async () => {
  const result = await testProcessor(addFee, {
    body: order(1),
    headers: { express: true },
    settings: { fee: 7 },
  });
  expect(result.amount).toBe(107);
});

test('one piece of route', async () => {
  const large = (b: Block<Order>) => b.filter('${body.amount} > 50').delay('1s').setHeader('size', 'large');
  expect(await testSteps(large, { body: order(1) })).toMatchObject({ headers: { size: 'large' } });
  expect(await testSteps(large, { body: order(1, 5) })).toBeUndefined();
});

test('a setting for one test, and a default endpoint', async () => {
  const t = testFleet(billing, { settings: { fee: 100 }, defaultEndpoint: orders });
  t.mock(invoices).expectBodies({ order: 1, total: 250 });
  await t.start();
  await t.sendBody(order(1), { headers: { express: true } });
  await t.assertSatisfied();
  await t.stop();

  await expect(testFleet(billing).sendBody(order(1))).rejects.toThrow('There is no default endpoint');
});

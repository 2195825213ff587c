import { testFleet } from 'drover/testing';
import { test } from 'vitest';
import billing, { customers, invoice, invoices, order, orders } from './fleet.ts';

test("the first call's reply feeds the second, which is balanced, with a step before them replaced", async () => {
  const t = testFleet(billing).advise(invoice, (a) => a.replace('fee', (b) => b.map(() => order(1, 8))));
  t.mock(customers).reply({ country: 'NO' });
  t.mock('queue:tax.a').reply(new Error('It is down')).expectCount(1);
  t.mock('queue:tax.b')
    .reply({ total: 10 })
    .expectBodies({ ...order(1, 8), country: 'NO' });
  t.mock(invoices).expectBodies({ order: 1, total: 10 });
  await t.start();
  await t.send(orders, order(1), { headers: { express: true } });
  await t.assertSatisfied();
  await t.stop();
});

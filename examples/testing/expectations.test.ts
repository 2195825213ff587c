import { testFleet } from 'drover/testing';
import { test } from 'vitest';
import billing, { invoices, order, orders } from './fleet.ts';

test('what can be expected of a mock', async () => {
  const t = testFleet(billing);
  const [first, second] = [
    { order: 1, total: 250 },
    { order: 2, total: 125 },
  ];
  t.mock(invoices)
    .expectCount(2)
    .expectAtLeast(1)
    .expectBodies(first, second)
    .expectBodiesInAnyOrder(second, first)
    .expectBodiesFrom(new URL('invoices', import.meta.url))
    .expectHeader('shop', 'web')
    .expectMessage(1, { body: second })
    .expectEvery('${body.total} > 100')
    .expectAscending(({ body }) => body.order)
    .expectDescending('${body.total}')
    .expectNoDuplicates(({ id }) => id)
    .expectNothingMoreFor('10m');
  await t.start();
  for (const each of [order(1, 200), order(2)]) {
    await t.send(orders, each, { headers: { shop: 'web' } });
    await t.idle();
  }
  await t.assertSatisfied();
  await t.stop();
});

import { fleet, route } from 'drover';
import { testFleet } from 'drover/testing';
import { expect, test } from 'vitest';

const checkout = route('checkout')
  .from<{ order: number }>('queue:checkout')
  .wireTap((b) => b.delay('2s').to('queue:audit')) // only the acknowledgement waits
  .multicast(['queue:billing', 'queue:shipping']) // waits for the broker, not for their readers
  .to('seda:mail') // waits only for room
  .map(({ body }) => `Thank you for order ${body.order}`);

const mail = route('mail').from('seda:mail').delay('3s').to('queue:mailed');

test('hands a message off three ways, and answers without waiting for the work', async () => {
  const t = testFleet(fleet({ name: 'shop', routes: [checkout, mail] }));
  const all = t
    .spy('queue:*')
    .expectCount(4)
    .expectEvery({ body: { order: 7 } });
  await t.start();

  expect(await t.request('queue:checkout', { order: 7 })).toBe('Thank you for order 7');
  expect(all.received.map(({ uri }) => uri)).toEqual(['queue:billing', 'queue:shipping']);

  await t.clock.advance('3s');
  await t.assertSatisfied();
  await t.stop();
});

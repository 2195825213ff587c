import { type Block, fleet, route } from 'drover';
import { simulate, type TestFleet } from 'drover/testing';
import { expect, test } from 'vitest';

const charge = (b: Block<number>) => b.to('https://bank.test/charges').to('queue:paid');
const pay = route('pay').from<number>('queue:payments');

const naive = fleet({ name: 'shop', routes: [pay.pipe(charge)] });
const mended = fleet({ name: 'shop', routes: [pay.setHeader('Idempotency-Key', '${id}').pipe(charge)] });

async function chargesOnce(t: TestFleet) {
  // As a real bank does, this one makes one charge for each key, and for each call that has none.
  const charges = new Map<unknown, unknown>();
  t.mock('https://bank.test/*').reply(({ headers, body }) =>
    charges.set(headers['Idempotency-Key'] ?? {}, body),
  );
  t.mock('queue:paid').expectBodies(30);
  await t.start();
  await t.send('queue:payments', 30);
  await t.assertSatisfied();
  expect([...charges.values()]).toEqual([30]);
}

test('a simulation finds the double charge', async () => {
  await expect(simulate(naive, chargesOnce)).rejects.toThrow(/The test fails at seed \d+, with 1 fault/);
});

test('the mended route survives 100 seeds, and a crash at every point', async () => {
  await simulate(mended, chargesOnce);
  await simulate(mended, chargesOnce, { everyCrash: true });
});

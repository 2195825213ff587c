import { testFleet } from 'drover/testing';
import { expect, test } from 'vitest';
import standup from './fleet.ts';

test('fills a cron route from its settings', async () => {
  const t = testFleet(standup, { settings: { team: 'ops' }, now: '2030-07-01T06:59Z' });
  t.expectLog('Stand-up for ops, due at 2030-07-01T07:00:00.000Z', { count: 1 });
  await t.start();
  await t.clock.advance('2m');
  await t.assertSatisfied();
  await t.stop();
});

test('does not start with a wrong one', async () => {
  await expect(testFleet(standup, { settings: { team: 'sales' } }).start()).rejects.toThrow(
    "The setting 'team' is wrong",
  );
});

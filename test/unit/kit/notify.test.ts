import { route } from 'drover';
import type { Condition, Notify } from 'drover/testing';
import { describe, expect, it } from 'vitest';
import { failing, hang, started } from '../../support/basics.ts';

async function afterFive() {
  const t = await started([
    route('a')
      .from<number>('queue:in.a')
      .validate('${body} != 0')
      .filter('${body} != 1')
      .tap(({ body }) => body === 2 && failing()())
      .to('queue:in.b'),
    route('b')
      .from<number>('queue:in.b')
      .split(({ body }) => [body, body])
      .aggregate({ size: 4 }),
  ]);
  await t.feed('queue:in.a', 0, 1, 2, 3, 4);
  return t;
}

describe('notify', () => {
  it.each<[string, (n: Notify<any>, count: number) => Condition, number]>([
    ['received', (n, count) => n.whenReceived(count), 7],
    ['done from queue:*.a', (n, count) => n.from('queue:*.a').whenDone(count), 4],
    ['completed in a', (n, count) => n.fromRoute('a').whenCompleted(count), 3],
    ['failed', (n, count) => n.whenFailed(count), 1],
    ['done with ${body} > 3', (n, count) => n.filter('${body} > 3').whenDone(count), 2],
    ['done sent to queue:in.b', (n, count) => n.wereSentTo('queue:in.b').whenDone(count), 2],
    ['done', (n, count) => n.of('parts').whenDone(count), 4],
    ['completed', (n, count) => n.of('groups').whenCompleted(count), 1],
  ])(
    'counts those that are %s, and fails at once with the count that there is (%#)',
    async (text, condition, count) => {
      const t = await afterFive();
      await condition(t.notify(), count).wait();
      await expect(condition(t.notify(), count + 1).wait()).rejects.toThrow(
        `The fleet is idle, and this does not hold: at least ${count + 1} ${text}; there ${count === 1 ? 'is' : 'are'} ${count}\n1 message waiting for a retry`,
      );
    },
  );

  it('joins conditions, and tells exactly from at least', async () => {
    const n = (await afterFive()).notify<number>().fromRoute('a');
    const [yes, no] = [n.whenDone(4, { exactly: true }), n.whenDone(3, { exactly: true })];
    const conditions = [
      yes.and(no),
      yes.or(no),
      no.not(),
      yes.not(),
      n.whenAnyDoneMatches({ body: 4 }),
      n.whenAnyDoneMatches({ body: 2 }),
      n.whenBodiesDone(3, 4),
      n.whenBodiesDone(4, 3),
    ];
    const results = [];
    for (const condition of conditions) results.push(await condition.matches());
    expect(results).toEqual([false, true, true, false, true, false, true, false]);
    await expect(yes.and(no).wait()).rejects.toThrow(
      '(exactly 4 done in a; there are 4) and (exactly 3 done in a; there are 4)',
    );
    await expect(n.whenBodiesDone(4, 3).wait()).rejects.toThrow('[ 4, 3 ] done in a; there are [');
  });

  it('moves the clock only as far as it must, and counts a retried message once', async () => {
    const t = await afterFive();
    const start = t.clock.now();
    await expect(t.notify().whenFailed(2).wait({ within: '5s' })).rejects.toThrow(
      'After 5s this does not hold',
    );
    await t.notify().whenFailed(2).wait({ within: '1h' });
    await t.notify().whenReceived(7, { exactly: true }).wait();
    expect(t.clock.now() - start).toBe(15_000);
  });

  it('waits for a mock, and does not wait for a route that is still running', async () => {
    const t = await started([route('r').from('queue:in').to('mock:out').tap(hang)]);
    await t.send('queue:in', 1);
    await t.notify().whenReceived(1).wait();
    const idle = await started([route('r').from('queue:in').to('mock:out')]);
    const condition = idle.notify().whenSatisfied(idle.mock('mock:out').expectBodies(1));
    await expect(condition.wait()).rejects.toThrow('The mock of mock:out: the bodies differ');
    await idle.send('queue:in', 1);
    await condition.wait();
  });

  it('judges not and exactly when the whole time has passed', async () => {
    const n = (await afterFive()).notify();
    expect([
      await n.whenFailed(2).not().matches(),
      await n.whenFailed(1, { exactly: true }).matches({ within: '1m' }),
    ]).toEqual([true, false]);
  });

  it('refuses a send that no route makes, and a filter that gives no verdict', async () => {
    const n = (await afterFive()).notify<any>();
    await expect(n.wereSentTo('queue:none').whenDone(1).not().wait()).rejects.toThrow('matches nothing');
    await expect(
      n
        .filter(({ body }) => body.a.b)
        .whenDone(1)
        .not()
        .wait(),
    ).rejects.toThrow('the test threw');
  });

  it('refuses a pattern that no route reads', async () => {
    const t = await afterFive();
    await expect(t.notify().from('queue:none').whenDone(1).not().wait()).rejects.toThrow(
      'No route reads queue:none. They read: queue:in.a, queue:in.b',
    );
  });
});

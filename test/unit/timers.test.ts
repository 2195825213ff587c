import { fleet, route, type Tick } from 'drover';
import { testFleet } from 'drover/testing';
import { describe, expect, it } from 'vitest';
import { failing, started } from '../support/basics.ts';

async function ticks(from: any, duration: any) {
  const t = await started([from.to('queue:out')]);
  await t.clock.advance(duration);
  return { t, times: (await t.bodies('queue:out')).map(({ at }) => at.slice(5, 19)) };
}

describe('timer:', () => {
  it('ticks after its delay, at its rate, as often as it is told', async () => {
    const { t, times } = await ticks(route('r').from('timer:t?period=1m&delay=5s&repeatCount=3'), '10m');
    expect(times).toEqual(['01-01T00:00:05', '01-01T00:01:05', '01-01T00:02:05']);
    expect([
      (await t.bodies('queue:out')).map(({ count }) => count),
      new Set(await t.ids('queue:out')).size,
    ]).toEqual([[1, 2, 3], 3]);
  });

  it('skips the ticks that a slow run has overlapped', async () => {
    const { times } = await ticks(route('r').from('timer:t', { period: '2s', delay: 0 }).delay('3s'), '11s');
    expect(times).toEqual(['01-01T00:00:00', '01-01T00:00:04', '01-01T00:00:08']);
  });

  it('logs a failed tick and goes on, and retries it only by a stated policy', async () => {
    const flaky = () => route('r').from('timer:t?period=10s&delay=0').tap(failing(undefined, 1));
    const plain = await ticks(flaky(), '10s');
    expect([plain.times, plain.t.logs]).toMatchObject([
      ['01-01T00:00:10'],
      [{ level: 'error', msg: 'The tick failed: It broke' }],
    ]);
    expect((await ticks(flaky().retry({}), '10s')).times).toEqual(['01-01T00:00:00', '01-01T00:00:10']);
  });

  it.each([
    ['2m', ['00:01', '00:02']],
    ['10s', ['00:01', '00:04']],
  ] as const)('makes up for missed ticks once, within a catchUp of %s', async (catchUp, minutes) => {
    const t = await started([route('r').from('cron:c?schedule=*+*+*+*+*', { catchUp }).to('queue:out')]);
    await t.clock.advance('90s');
    await t.stopRoute('r');
    await t.clock.advance('2m');
    await t.startRoute('r');
    await t.clock.advance(catchUp === '2m' ? '1s' : '31s');
    expect((await t.bodies('queue:out')).map(({ at }) => at.slice(11, 16))).toEqual(minutes);
  });
});

describe('cron:', () => {
  it('follows its time zone', async () => {
    const { times } = await ticks(
      route('r').from('cron:c', { schedule: '30 9,10 * * TUE', timeZone: 'Asia/Tokyo' }),
      '2h',
    );
    expect(times).toEqual(['01-01T00:30:00', '01-01T01:30:00']);
  });

  it.each([
    ['2030-03-31T00:59Z', ['2030-03-31T01:30:00.000Z']],
    ['2030-10-27T00:29Z', ['2030-10-27T00:30:00.000Z']],
  ])('ticks once on the day when the clocks change (%s)', async (now, times) => {
    const routes = [
      route('r').from('cron:c', { schedule: '30 2 * * *', timeZone: 'Europe/Paris' }).to('mock:ticks'),
    ];
    const t = testFleet(fleet({ name: 'f', routes }), { now, broker: 'memory' });
    await t.start();
    await t.clock.advance('90m');
    expect(t.mock<Tick>('mock:ticks').bodies.map(({ at }) => at)).toEqual(times);
    await t.stop();
  });

  it.each([
    ['cron:c', 'must be given'],
    ['cron:c?schedule=0 9 *', 'needs five fields'],
    ['cron:c?schedule=0 25 * * *', "the schedule '0 25 * * *' is wrong"],
    ['cron:c?schedule=0 0 30 2 *', 'is wrong'],
    ['cron:c?schedule=0 9 * * *&timeZone=Paris', "'Paris' is not a time zone"],
    ['cron:c?schedule=0 0 12 %3F * 2', 'number the days of the week differently'],
    ['timer:t?periode=1s', "Did you mean 'period'?"],
  ])('%s stops the start', async (uri, problem) => {
    await expect(started([route('r').from(uri)])).rejects.toThrow(problem);
  });
});

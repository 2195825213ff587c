import { Reject, route } from 'drover';
import { describe, expect, it, vi } from 'vitest';
import { Unavailable } from '../../shared/core/errors.ts';
import { started } from '../support/basics.ts';
import { latch } from '../support/until.ts';

const input = route('stage').from('queue:in');

describe('retries', () => {
  it.each([
    ['five times from 1 s, doubling, by default', input, [0, 1000, 3000, 7000, 15_000]],
    [
      'as the policy says',
      input.retry({ attempts: 4, delay: '{{delay}}', backoff: 3, maxDelay: '5s' }),
      [0, 2000, 7000, 12_000],
    ],
  ])('run a route %s', async (_, start, times) => {
    const runs: number[] = [];
    const t = await started(
      [start.tap(() => Promise.reject(new Error(`run ${runs.push(t.clock.now() - begin)}`)))],
      { delay: '2s' },
    );
    const begin = t.clock.now();
    await t.send('queue:in', 1);
    await t.clock.advance('10m');
    expect(runs).toEqual(times);
    expect(await t.messages('queue:in.dead')).toMatchObject([
      { headers: { drover_error: `run ${times.length}`, drover_attempts: times.length } },
    ]);
  });

  it('start from the original message', async () => {
    const flaky = vi.fn().mockRejectedValueOnce('not even an Error');
    const t = await started([
      input
        .map(({ body, headers }) => [body, headers])
        .setHeader('seen', true)
        .tap(flaky)
        .to('queue:out'),
    ]);
    await t.send('queue:in', 1, { headers: { mine: 1 } });
    await t.clock.advance('1s');
    expect(await t.bodies('queue:out')).toEqual([[1, { mine: 1 }]]);
  });

  it('do not happen after a Reject, and a route that reads dead letters does not pass the reason on', async () => {
    const reasons: unknown[] = [];
    const t = await started([
      input.tap(() => Promise.reject(new Reject('never'))),
      route('repair')
        .from('queue:in.dead')
        .tap(({ headers }) => reasons.push(headers.drover_error, headers.drover_attempts))
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 1);
    expect(reasons).toEqual(['never', 1]);
    expect((await t.messages('queue:out'))[0]?.headers).toEqual({});
  });

  it.each([
    [Object.assign(new Error(), { message: ['a', 'b'], stack: 1 }), "[ 'a', 'b' ]"],
    [{ code: 5 }, '{ code: 5 }'],
    [Object.create(null), '[Object: null prototype] {}'],
    [undefined, 'undefined'],
  ])('end with a readable reason, whatever is thrown: %#', async (thrown, reason) => {
    const t = await started([
      input.retry({ attempts: 1 }).tap(() => {
        throw thrown;
      }),
    ]);
    await t.feed('queue:in', 1);
    expect((await t.messages('queue:in.dead'))[0]?.headers.drover_error).toBe(reason);
  });

  it('use up no attempt in an outage', async () => {
    let failures = 0;
    const t = await started([
      input
        .retry({ attempts: 2 })
        .tap(() => (failures++ < 20 ? Promise.reject(new Unavailable('away')) : 0))
        .to('queue:out'),
    ]);
    await t.send('queue:in', 1);
    await t.clock.advance('20s');
    expect(await t.bodies('queue:out')).toEqual([1]);
  });

  it('follow a timeout, which aborts the signal and lets no later step run', async () => {
    const [held, signals] = [latch(), [] as AbortSignal[]];
    const t = await started([
      route('stage')
        .from('queue:in', { timeout: '3s' })
        .retry({ attempts: 2 })
        .tap((_, { signal }) => (signals.push(signal), held.opened))
        .to('queue:out'),
    ]);
    await t.send('queue:in', 1);
    await t.clock.advance('4s');
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
    await t.clock.advance('3s');
    held.open();
    await t.idle();
    expect(await t.bodies('queue:out')).toEqual([]);
    expect((await t.messages('queue:in.dead'))[0]?.headers).toMatchObject({
      drover_error: 'The route did not finish within 3s',
      drover_step: 'tap1',
    });
  });
});

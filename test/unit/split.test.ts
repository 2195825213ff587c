import { Reject, route } from 'drover';
import { describe, expect, it, vi } from 'vitest';
import { range, started } from '../support/basics.ts';
import { latch } from '../support/until.ts';

const input = route('stage').from<any>('queue:in');

describe('split', () => {
  it('reads no further ahead than its concurrency', async () => {
    const held = latch();
    let read = 0;
    function* many() {
      while (read < 2000) yield read++;
    }
    const t = await started([
      input
        .split(many, { concurrency: 10 })
        .tap(() => held.opened)
        .to('queue:out'),
    ]);
    await t.send('queue:in', 0);
    await t.clock.advance('1s');
    expect(read).toBe(11);
    held.open();
    await t.idle();
    expect(await t.bodies('queue:out')).toEqual(range(2000));
  });

  it('keeps the order when the source has a concurrency of 1', async () => {
    const slowFirst = async ({ body }: any) => {
      for (let turns = 5 - body; turns > 0; turns--) await Promise.resolve();
    };
    const t = await started([
      route('stage')
        .from('queue:in', { concurrency: 1 })
        .split(() => range(5))
        .tap(slowFirst)
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 0);
    expect(await t.bodies('queue:out')).toEqual(range(5));
  });

  it('keeps a rejected part alone, with the queue that would run it again', async () => {
    const t = await started([
      input
        .split(({ body }) => body)
        .tap(({ body }) => (body === 2 ? Promise.reject(new Reject('even')) : 0))
        .to('queue:out'),
    ]);
    await t.feed('queue:in', [1, 2, 3]);
    expect(await t.bodies('queue:out')).toEqual([1, 3]);
    expect(await t.messages('queue:in.dead')).toMatchObject([
      { body: 2, headers: { drover_error: 'even', drover_queue: 'stage.split1' } },
    ]);
  });

  it('retries a failed part alone, with its id and an equal body', async () => {
    const parts = vi.fn(() => [{ big: 2n ** 70n, at: new Date(5) }, 'fine']);
    const flaky = vi.fn().mockRejectedValueOnce(new Error('once'));
    const t = await started([input.split(parts).tap(flaky)]);
    await t.send('queue:in', 0, { headers: { mine: 1 } });
    await t.clock.advance('1s');

    const [first, , again] = flaky.mock.calls.map(([message]) => message);
    expect([parts.mock.calls.length, flaky.mock.calls.length]).toEqual([1, 3]);
    expect(again).toEqual(first);
  });

  it("fails the whole input, with the part's own error, if a failed part cannot be stored", async () => {
    const handler = vi.fn().mockRejectedValueOnce(new Error('once')).mockRejectedValue(new Reject('never'));
    const t = await started([input.split(() => [() => 'a function']).tap(handler)]);
    await t.send('queue:in', 'whole');
    await t.clock.advance('1s');
    expect(await t.messages('queue:in.dead')).toMatchObject([
      { body: 'whole', headers: { drover_error: 'never', drover_attempts: 2 } },
    ]);
  });

  it.each([
    ['abc', 'a string'],
    [null, 'null'],
    [{ a: 1 }, 'an object'],
  ])('rejects %j', async (body, kind) => {
    const t = await started([input.split((message) => message.body)]);
    await t.feed('queue:in', body);
    expect((await t.messages('queue:in.dead'))[0]?.headers.drover_error).toContain(`but got ${kind}`);
  });
});

import { route } from 'drover';
import { describe, expect, it, vi } from 'vitest';
import { collect, range, started } from '../support/basics.ts';

const input = route('stage').from<any>('queue:in');

async function groupsOf(t: Awaited<ReturnType<typeof started>>) {
  return (await t.messages('queue:out')).map(({ body, headers }) => [
    headers.drover_group_key,
    headers.drover_completed_by,
    body,
  ]);
}

describe('aggregate', () => {
  it('groups by key, and ends a group by a computed size or a predicate', async () => {
    const t = await started([
      input
        .aggregate({
          by: ({ body }) => body.user,
          size: ({ body }) => body.of,
          until: ({ body }) => body.last === true,
        })
        .map(({ body }) => body.map(({ n }) => n))
        .to('queue:out'),
    ]);
    await t.feed(
      'queue:in',
      { user: 1, n: 1 },
      { user: 'b', n: 2 },
      { user: 1, n: 3, of: '2' },
      { user: 'b', n: 4, last: true },
      { user: 1, n: 5 },
    );
    expect(await groupsOf(t)).toEqual([
      ['1', 'size', [1, 3]],
      ['b', 'predicate', [2, 4]],
    ]);
  });

  it('ends a group at its idle time or its age, to the millisecond', async () => {
    const t = await started([input.aggregate({ idle: '30s', age: '1m' }).to('queue:out')]);
    await t.clock.advance(123);
    for (const number of range(3)) {
      await t.feed('queue:in', number);
      await t.clock.advance(number < 2 ? '25s' : 9999);
    }
    expect(await groupsOf(t)).toEqual([]);
    await t.clock.advance(1);
    await t.feed('queue:in', 3);
    await t.clock.advance('30s');
    expect(await groupsOf(t)).toEqual([
      ['all', 'age', [0, 1, 2]],
      ['all', 'idle', [3]],
    ]);
  });

  it('keeps whole messages, with values that JSON lacks, and streams them more than once', async () => {
    let passes: any[] = [];
    const t = await started([
      input
        .map(({ body }) => BigInt(body))
        .aggregate({ size: 1200, as: 'messages', stream: true })
        .tap(async ({ body }) => (passes = [body.length, await collect(body), await collect(body)])),
    ]);
    for (const number of range(1200))
      await t.send('queue:in', number, { id: `m${number}`, headers: { h: number } });
    await t.idle();
    const messages = range(1200).map((number) => ({
      id: `m${number}`,
      body: BigInt(number),
      headers: { h: number },
      properties: {},
    }));
    expect(passes).toEqual([1200, messages, messages]);
  });

  it('counts a repeat once within the remember window, and again after it', async () => {
    const t = await started([input.aggregate({ size: 1, remember: '1m' }).to('queue:out')]);
    for (const wait of ['59s', '2s', '0s'] as const) {
      await t.send('queue:in', wait, { id: 'same' });
      await t.clock.advance(wait);
    }
    expect(await t.bodies('queue:out')).toEqual([['59s'], ['0s']]);
  });

  it('retries an emission from the step after it, with one id, and then parks it', async () => {
    const [before, after] = [vi.fn(), vi.fn().mockRejectedValue(new Error('down'))];
    const t = await started([input.retry({ attempts: 3 }).tap(before).aggregate({ size: 2 }).tap(after)]);
    await t.feed('queue:in', 1, 2);
    await t.clock.advance('1m');

    const emissions = after.mock.calls.map(([message]) => message);
    expect(before).toHaveBeenCalledTimes(2);
    expect(emissions).toEqual(range(3).map(() => ({ ...emissions[0], body: [1, 2] })));
    expect(t.logs.at(-1)).toMatchObject({
      level: 'error',
      msg: 'Given up: down',
      keptIn: expect.stringContaining('parked'),
      step: 'tap2',
      attempt: 3,
    });
  });

  it('times out an emission that never ends', async () => {
    const hang = vi.fn().mockReturnValueOnce(new Promise(() => undefined));
    const t = await started([input.aggregate({ size: 1, timeout: '1m' }).tap(hang).to('queue:out')]);
    await t.send('queue:in', 1);
    await t.clock.advance('61s');
    expect(await t.bodies('queue:out')).toEqual([[1]]);
  });

  it.each([
    [{ size: 1 }, "'by' gave undefined"],
    [{ key: {}, size: 1 }, "'by' gave an object"],
    [{ key: '', size: 1 }, "'by' gave empty text"],
    [{ key: 1, size: 0 }, 'size must be a whole number'],
  ])('rejects %j', async (body, reason) => {
    const t = await started([
      input.aggregate({ by: (message) => message.body.key, size: (message) => message.body.size }),
    ]);
    await t.feed('queue:in', body);
    expect((await t.messages('queue:in.dead'))[0]?.headers.drover_error).toContain(reason);
  });
});

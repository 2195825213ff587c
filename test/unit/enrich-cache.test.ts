import { Readable } from 'node:stream';
import { Reject, route } from 'drover';
import { describe, expect, it } from 'vitest';
import { started } from '../support/basics.ts';

/** The responder numbers its replies, so that one which is used again shows. */
async function caching(
  cache: object,
  reply: (key: unknown, asked: number) => unknown = (key, asked) => `${key as string}${asked}`,
) {
  let asked = 0;
  return started([
    route('lookup')
      .from('direct:lookup')
      .map(({ body }) => reply(body, ++asked)),
    route('caller')
      .from<string>('queue:in', { concurrency: 1 })
      .enrich('direct:lookup', { cache: { by: '${body}', keep: '10s', ...cache } })
      .to('queue:out'),
  ]);
}

describe("enrich's cache", () => {
  it('uses a reply again for its own key, until its time is over', async () => {
    const t = await caching({});
    await t.feed('queue:in', 'a', 'b', 'a');
    await t.clock.advance('9s');
    await t.feed('queue:in', 'b');
    await t.clock.advance('1s');
    await t.feed('queue:in', 'b', 'b');
    expect(await t.bodies('queue:out')).toEqual(['a1', 'b2', 'a1', 'b2', 'b3', 'b3']);
  });

  it('makes the same ids whether it asks or not', async () => {
    const t = await caching({});
    for (const id of ['same', 'same', 'other']) await t.send('queue:in', 'a', { id });
    await t.idle();
    const [asked, found, other] = await t.ids('queue:out');
    expect([found === asked, other === asked]).toEqual([true, false]);
  });

  it('gives each message a copy that it may change', async () => {
    const t = await started([
      route('lookup')
        .from('direct:lookup')
        .map(() => ['kept']),
      route('caller')
        .from<string>('queue:in', { concurrency: 1 })
        .enrich<unknown, string[]>('direct:lookup', {
          cache: { by: () => 'all', keep: '10s' },
          merge: ({ body }, reply) => (reply.push(body), reply),
        })
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 'a', 'b', 'c');
    expect(await t.bodies('queue:out')).toEqual(['a', 'b', 'c'].map((own) => ['kept', own]));
  });

  it('drops the oldest reply when it is full', async () => {
    const t = await caching({ size: 2 });
    await t.feed('queue:in', 'a', 'b', 'c', 'b', 'a');
    expect(await t.bodies('queue:out')).toEqual(['a1', 'b2', 'c3', 'b2', 'a4']);
  });

  it('keeps no failure', async () => {
    const t = await caching({}, (_, asked) => {
      if (asked === 1) throw new Reject('Unknown');
      return asked;
    });
    await t.feed('queue:in', 'a', 'a', 'a');
    expect([await t.errors('queue:in'), await t.bodies('queue:out')]).toEqual([['Unknown'], [2, 2]]);
  });

  it('is off at 0', async () => {
    const t = await caching({ keep: 0 });
    await t.feed('queue:in', 'a', 'a');
    expect(await t.bodies('queue:out')).toEqual(['a1', 'a2']);
  });

  it('rejects a message with no key, and a reply that can be read only once', async () => {
    const t = await caching({ by: ({ body }: any) => body.key }, () => Readable.from(['x']));
    await t.feed('queue:in', {}, { key: 1 });
    expect(await t.errors('queue:in')).toEqual([
      expect.stringContaining("A cache's key must be text"),
      expect.stringContaining('cannot be stored'),
    ]);
  });

  it('rejects a subroutine that takes a message in', async () => {
    const t = await started([
      route('lookup').from('direct:lookup').pollEnrich('queue:spare'),
      route('caller')
        .from('queue:in')
        .enrich('direct:lookup', { cache: { by: '${body}', keep: '10s' } }),
    ]);
    await t.feed('queue:spare', 'kept');
    await t.feed('queue:in', 'a');
    expect(await t.errors('queue:in')).toEqual(['A subroutine that takes a message in cannot be cached']);
    expect([...(await t.bodies('queue:spare')), ...(await t.bodies('queue:spare.dead'))]).toEqual(['kept']);
  });

  it.each([
    [{ by: undefined }, 'cache needs a key and a time'],
    [{ by: 'id' }, 'must be a function, or an expression'],
    [{ keep: undefined }, "option 'keep' "],
    [{ sise: 1 }, "Did you mean 'size'?"],
  ])('refuses to start with %o', async (cache, problem) => {
    await expect(caching(cache)).rejects.toThrow(problem);
  });
});

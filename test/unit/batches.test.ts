import { type Batch, Reject, route } from 'drover';
import { describe, expect, it, vi } from 'vitest';
import { range, started } from '../support/basics.ts';
import { latch } from '../support/until.ts';

const input = route('split').from<any>('queue:in');
const split = input.split<any>(({ body }) => body, { batch: 'b' });
const stage = (name: string) => route(name).from<any>(`queue:${name}`);
const brief = ({ body }: { body: Batch<any> }) => ({
  ...body,
  parts: body.parts.map((part) => part.body),
  failed: body.failed.map(({ index }) => index),
});
const join = stage('join').gather('b', { idle: '10s' }).map(brief).to('queue:out');
const reject =
  (bad: unknown) =>
  ({ body }: any) =>
    body === bad ? Promise.reject(new Reject('bad')) : 0;

describe('a batch', () => {
  it('has its parts and failures in the documented shape, and the headers of the message that was split', async () => {
    const t = await started([
      split
        .setHeader('n', ({ body }) => body)
        .tap(reject('y'))
        .gather('b')
        .to('queue:out'),
    ]);
    await t.send('queue:in', ['x', 'y'], { headers: { mine: 1 } });
    await t.idle();
    const id = expect.stringMatching(/^[0-9a-f]{32}$/);
    const body = {
      parts: [{ index: 0, id, headers: { mine: 1, n: 'x' }, body: 'x' }],
      failed: [{ index: 1, id, headers: { mine: 1, n: 'y' }, error: 'bad' }],
      dropped: [],
      missing: [],
      completedBy: 'batch',
      supplementary: false,
    };
    expect(await t.messages('queue:out')).toEqual([{ id, body, headers: { mine: 1 }, properties: {} }]);
  });

  it('counts a part as dropped when it leaves by a branch, and lets no side trip count', async () => {
    const t = await started([
      split.to('queue:audit').enrich('queue:echo', {}).to('queue:work'),
      stage('audit').tap(() => Promise.reject(new Reject('audit fails'))),
      stage('echo'),
      stage('work')
        .choice((c) =>
          c
            .when(
              ({ body }) => body === 1,
              (b) => b.to('queue:elsewhere'),
            )
            .otherwise((b) => b.to('queue:join')),
        )
        .tap(reject(2)),
      join,
    ]);
    await t.feed('queue:in', range(3));
    expect(await t.bodies('queue:out')).toMatchObject([{ parts: [0, 2], dropped: [1], failed: [] }]);
  });

  it('is not changed by a stage that only watches the dead letters', async () => {
    const held = latch();
    const t = await started([
      split.to('queue:work'),
      stage('work')
        .tap(reject(0))
        .tap(() => held.opened)
        .to('queue:join'),
      route('alarm').from('queue:work.dead').tap(held.open),
      join,
    ]);
    await t.feed('queue:in', range(2));
    expect(await t.bodies('queue:out')).toMatchObject([{ parts: [1], failed: [0], dropped: [] }]);
  });

  it('ends at its idle time with the missing part, which then comes in a supplement', async () => {
    const held = latch();
    const t = await started([
      split.to('queue:work'),
      stage('work')
        .tap(({ body }) => body === 1 && held.opened)
        .to('queue:join'),
      join,
    ]);
    await t.clock.advance(700);
    await t.send('queue:in', range(3));
    await t.clock.advance(9999);
    expect(await t.bodies('queue:out')).toEqual([]);
    await t.clock.advance(1);
    held.open();
    await t.idle();
    expect(await t.bodies('queue:out')).toMatchObject([
      { completedBy: 'idle', parts: [0, 2], missing: [1], supplementary: false },
      { completedBy: 'batch', parts: [1], missing: [], supplementary: true },
    ]);
  });

  it('is not idle while a part waits for a retry, or while the split is slow', async () => {
    const held = latch();
    async function* slowly() {
      yield 0;
      await held.opened;
      yield 1;
    }
    const flaky = vi.fn().mockReturnValueOnce(0).mockRejectedValueOnce(new Error('once'));
    const t = await started([
      input.split(slowly, { batch: 'b' }).to('queue:work'),
      stage('work').retry({ delay: '1m' }).tap(flaky).to('queue:join'),
      join,
    ]);
    await t.send('queue:in', 0);
    await t.clock.advance('1m');
    held.open();
    await t.clock.advance('1m');
    expect(await t.bodies('queue:out')).toMatchObject([{ completedBy: 'batch', parts: [0, 1] }]);
  });

  it('is resumed by the next attempt of a split that failed, and aborted when that is given up', async () => {
    let limit = 0;
    function* failing() {
      yield* range((limit += 2));
      throw new Error('the source broke');
    }
    const sent = vi.fn();
    const t = await started([
      input.retry({ attempts: 2 }).split(failing, { batch: 'b' }).tap(sent).to('queue:join'),
      join,
    ]);
    await t.send('queue:in', 'whole');
    await t.clock.advance('1s');
    expect(sent).toHaveBeenCalledTimes(4);
    expect(await t.bodies('queue:out')).toMatchObject([{ completedBy: 'aborted', parts: range(4) }]);
    expect(await t.bodies('queue:in.dead')).toEqual(['whole']);
  });

  it('rejects a message that is not one of its parts', async () => {
    const t = await started([split.to('queue:join'), join]);
    await t.feed('queue:join', 'stray');
    expect((await t.messages('queue:join.dead'))[0]?.headers.drover_error).toBe(
      "The message is not a part of the batch 'b'",
    );
  });

  it("nests, and loses neither an inner batch's supplement nor its failure", async () => {
    const held = latch();
    const t = await started([
      split.split<any>(({ body }) => body, { batch: 'inner' }).to('queue:work'),
      stage('work')
        .tap(({ body }) => body === 'late' && held.opened)
        .to('queue:rows'),
      stage('rows')
        .gather('inner', { idle: '1m' })
        .map(({ body }) => body.parts.map((part) => part.body).join())
        .tap(reject('bad'))
        .to('queue:join'),
      join,
    ]);
    await t.send('queue:in', [['a', 'b'], ['c', 'late'], ['bad'], []]);
    await t.clock.advance('1m');
    expect(await t.bodies('queue:out')).toMatchObject([
      { completedBy: 'batch', parts: ['a,b', 'c', ''], failed: [2] },
    ]);
    held.open();
    await t.clock.advance('11s');
    expect((await t.bodies('queue:out')).slice(1)).toMatchObject([{ supplementary: true, parts: ['late'] }]);
  });
});

describe('a fleet is refused at start', () => {
  const toWork = split.to('queue:work');
  it.each([
    ["'to1' has already sent the part on", [split.to('queue:join').to('queue:join'), join]],
    [
      "'to1' has already sent the part on",
      [
        split
          .choice((c) =>
            c.when(
              () => true,
              (b) => b.to('queue:work'),
            ),
          )
          .to('queue:join'),
        stage('work').to('queue:join'),
        join,
      ],
    ],
    [
      "'split1' would turn one part into many",
      [
        toWork,
        stage('work')
          .split(() => [1])
          .to('queue:join'),
        join,
      ],
    ],
    [
      "'aggregate1' would absorb its parts",
      [toWork, stage('work').aggregate({ size: 2 }).to('queue:join'), join],
    ],
    ["a queue that 'rival' also reads", [split.to('queue:join'), join, route('rival').from('queue:join')]],
    [
      "the inner batch 'inner' has not been gathered",
      [split.split(() => [1], { batch: 'inner' }).to('queue:join'), join],
    ],
    ['its parts reach no gather of that name', [toWork]],
    ['no split of that name leads to it', [join]],
    ["is a second gather of the batch 'b'", [split.to('queue:join'), join, stage('other').gather('b')]],
  ])('when %s', async (message, routes) => {
    await expect(started(routes)).rejects.toThrow(message);
  });

  it('but not for a loop, or for branches that each send once', async () => {
    const t = await started([
      toWork,
      stage('work')
        .map(({ body }) => body + 1)
        .choice((c) =>
          c
            .when(
              ({ body }) => body < 3,
              (b) => b.to('queue:work'),
            )
            .otherwise((b) => b.to('queue:join')),
        ),
      join,
    ]);
    await t.feed('queue:in', [0, 7]);
    expect(await t.bodies('queue:out')).toMatchObject([{ parts: [3, 8] }]);
  });
});

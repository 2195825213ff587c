import { json, queue, resource, route, text } from 'drover';
import { describe, expect, it, vi } from 'vitest';
import { ignore } from '../../shared/core/errors.ts';
import { Settings } from '../../shared/core/settings.ts';
import { compiler } from '../../shared/route/compile.ts';
import { started } from '../support/basics.ts';

const numbers = route('stage').from<number>('queue:in');

describe('steps', () => {
  it('run with no promise when nothing waits', async () => {
    const { steps } = numbers
      .map(({ body }) => body + 1)
      .tap(() => 0)
      .filter(() => true)
      .setHeader('a', 1)
      .choice((c) =>
        c
          .when(
            () => false,
            (b) => b,
          )
          .otherwise((b) => b.marshal(json()).unmarshal(json())),
      ).definition;
    const tools: any = {
      settings: new Settings({ fleet: 'test' }),
      compile: (block: any, next: any) => compile(block, next, tools),
    };
    const exchange: any = { message: { id: 'm', body: 1, headers: {}, properties: {} }, path: '' };
    expect((await compiler(tools, { steps: [] }).compile(steps, ignore))(exchange)).toBeUndefined();
    expect(exchange.message).toMatchObject({ body: 2, headers: { a: 1 } });
  });

  it('wait for promises and other thenables, and never change a message that a callback has seen', async () => {
    const seen: any[] = [];
    const thenable = (value: number): any => ({ then: (resolve: any) => setImmediate(() => resolve(value)) });
    const t = await started([
      numbers
        .tap((message) => seen.push(message))
        .map(({ body }) => thenable(body * 2))
        .setHeader('h', () => Promise.resolve('v'))
        .filter(({ body }) => Promise.resolve(body !== 4))
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 1, 2, 3);
    expect(await t.messages('queue:out')).toMatchObject([{ body: 2, headers: { h: 'v' } }, { body: 6 }]);
    expect(seen.map(({ body, headers }) => [body, headers])).toEqual([
      [1, {}],
      [2, {}],
      [3, {}],
    ]);
  });

  it('take the first matching branch, and go on after the choice', async () => {
    const t = await started([
      numbers
        .choice((c) =>
          c
            .when(
              ({ body }) => body > 100,
              (b) => b.filter(() => false),
            )
            .when(
              ({ body }) => Promise.resolve(body > 10),
              (b) => b.map(() => 'big'),
            )
            .when(
              ({ body }) => body > 5,
              (b) => b.split(() => ['a', 'b']),
            ),
        )
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 500, 50, 7, 1);
    expect((await t.bodies('queue:out')).sort()).toEqual([1, 'a', 'b', 'big']);
  });

  it('set, fill and take off headers, and refuse a value that no broker carries', async () => {
    const t = await started(
      [
        numbers
          .setHeader('region', '{{region}}')
          .setHeader('old', undefined)
          .setHeader('__proto__', ({ body }): any => (body ? 'p' : new Date()))
          .to('queue:out'),
      ],
      { region: 'eu' },
    );
    await t.send('queue:in', 1, { headers: { old: 1, kept: 2 } });
    await t.feed('queue:in', 0);
    expect(Object.entries((await t.messages('queue:out'))[0]!.headers)).toEqual([
      ['kept', 2],
      ['region', 'eu'],
      ['__proto__', 'p'],
    ]);
    expect((await t.messages('queue:in.dead'))[0]?.headers.drover_error).toContain('cannot hold a Date');
  });

  it('log with the stage and the message id, and with no credentials', async () => {
    const t = await started([
      numbers.log(({ body }) => `got ${body} from redis://u:pw@host`, { level: 'warn' }),
    ]);
    await t.send('queue:in', 7, { id: 'm7' });
    await t.idle();
    expect(t.logs).toMatchObject([
      { level: 'warn', stage: 'stage', messageId: 'm7', step: 'log1', msg: 'got 7 from redis://host' },
    ]);
  });

  it('send a body by its value, and keep the content type of marshalled bytes', async () => {
    const t = await started([
      route('stage').from('queue:in').to('queue:plain').marshal(json()).to('queue:marshalled'),
    ]);
    await t.feed('queue:in', 'text', { a: 1 }, null);
    expect(await t.bodies('queue:plain')).toEqual(['text', { a: 1 }, null]);
    expect(await t.bodies('queue:marshalled')).toEqual(['text', { a: 1 }, null]);
    await t.feed('queue:in', Buffer.from([0, 255]));
    expect((await t.bodies('queue:plain'))[3]).toEqual(Buffer.from([0, 255]));
  });

  it('send nothing for a map that forgot to return', async () => {
    const t = await started([numbers.map(() => undefined).to('queue:out')]);
    await t.feed('queue:in', 1);
    expect((await t.messages('queue:in.dead'))[0]?.headers.drover_error).toContain(
      'Does a map return nothing?',
    );
  });

  it('open resources before the first message, and close them after the last', async () => {
    const close = vi.fn();
    const factor = resource(({ settings }) => Promise.resolve(Number(settings.get('factor'))), close);
    const t = await started(
      [
        numbers
          .uses(factor)
          .map(({ body }, { use }) => body * use(factor))
          .to('queue:out'),
      ],
      { factor: '3' },
    );
    await t.feed('queue:in', 2);
    expect([await t.bodies('queue:out'), close.mock.calls]).toEqual([[6], []]);
    await t.stop();
    expect(close.mock.calls).toEqual([[3]]);
  });

  it.each([
    [
      "Stage 'stage': 'queue:in?concurency=2' has no option 'concurency'. Did you mean 'concurrency'?",
      route('stage').from('queue:in?concurency=2'),
    ],
    [
      "option 'concurrency' must be a whole number, from 1 to 65535",
      route('stage').from('queue:in?concurrency=0'),
    ],
    ["Step 'to1': 'qeue:out' has the unknown scheme 'qeue'. Did you mean 'queue'?", numbers.to('qeue:out')],
    ["'out' is not an endpoint: it needs a scheme", numbers.to('out')],
    ['"amq.x" cannot name a queue', numbers.to('queue:amq.x')],
    [
      "Step 'to1': The setting 'a.b' has no value. Add it to the settings that testFleet is given",
      numbers.choice((c) => c.otherwise((b) => b.to('queue:{{a.b}}'))),
    ],
    ["retry: option 'delay' must be a duration", numbers.retry({ delay: '1 minute' as any })],
    ["'drover_attempt' cannot name a header", numbers.setHeader('drover_attempt', 1)],
    ['aggregate needs size, until, idle, age', numbers.aggregate({})],
    ['Cannot read nowhere.txt: ENOENT', numbers.uses(resource(({ read }) => read('nowhere.txt', text())))],
  ])('stop the start with: %s', async (message, wrong) => {
    await expect(started([wrong])).rejects.toThrow(message);
  });
});

describe('ids', () => {
  async function idsFrom(routes: any[], source = 'queue:in', id = 'm') {
    const t = await started(routes);
    await t.send(source, 1, { id });
    await t.idle();
    return (await t.messages('queue:out')).map((message) => message.id);
  }

  it('are a stored format: these never change', async () => {
    expect(
      await idsFrom([
        numbers
          .to('queue:out')
          .split(() => [1])
          .to('queue:out'),
      ]),
    ).toEqual(['28098d4a1f705b2f323cee0754ce1ece', 'ca405d63c4d683796079f9645933e337']);
  });

  it('differ by stage, source, input, call site, branch and part', async () => {
    const branch = (taken: boolean) =>
      numbers
        .choice((c) =>
          c
            .when(
              () => taken,
              (b) => b,
            )
            .otherwise((b) => b),
        )
        .to('queue:out');
    const ids = [
      await idsFrom([
        numbers
          .to('queue:out')
          .to('queue:out')
          .split(() => [0, 0])
          .split(() => [0, 0])
          .to('queue:out'),
      ]),
      await idsFrom([route('other').from('queue:in').to('queue:out')]),
      await idsFrom([route('stage').from('queue:other').to('queue:out')], 'queue:other'),
      await idsFrom([numbers.to('queue:out')], 'queue:in', 'n'),
      await idsFrom([branch(true)]),
      await idsFrom([branch(false)]),
    ].flat();
    expect(new Set(ids).size).toBe(11);
  });

  it('survive added steps of other kinds, and any edit if the step is named', async () => {
    expect(
      await idsFrom([
        numbers
          .map(() => 2)
          .log('x')
          .to('queue:out'),
      ]),
    ).toEqual(await idsFrom([numbers.to('queue:out')]));
    expect(await idsFrom([numbers.to('queue:audit').to('queue:out').id('out')])).toEqual(
      await idsFrom([numbers.to('queue:out').id('out')]),
    );
  });

  it('come from the body when the route says so', async () => {
    const t = await started([
      route('stage')
        .from(queue('in'), { id: ({ body }) => body.key })
        .aggregate({ size: 2 })
        .to('queue:out'),
    ]);
    await t.feed('queue:in', { key: 1 }, { key: 1 }, { key: {} }, { key: 2 });
    expect(await t.bodies('queue:out')).toEqual([[{ key: 1 }, { key: 2 }]]);
    expect(await t.bodies('queue:in.dead')).toEqual([{ key: {} }]);
  });
});

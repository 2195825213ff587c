import { codec, connect, type Deliver, fleet, queue, route, scheme, startFleet, Unavailable } from 'drover';
import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { failing, hang, recordingLog, started } from '../support/basics.ts';
import { latch, until } from '../support/until.ts';

async function embedded(routes: any[], options: Parameters<typeof startFleet>[1] = {}, schemes: any[] = []) {
  const { log, lines } = recordingLog();
  const app = await startFleet(fleet({ name: 'app', routes, schemes }), {
    broker: 'memory',
    env: {},
    log,
    ...options,
  });
  onTestFinished(() => app.stop(0));
  return Object.assign(app, { lines });
}
const greet = route('greet')
  .from<string>('queue:greet')
  .map(({ body }, { settings }) => `${settings.get('word')} ${body}`);

describe('startFleet', () => {
  it('runs fleets side by side, with no handler, server or timer left on the process', async () => {
    const traces = () => [
      process.eventNames().map((name) => process.listenerCount(name as string)),
      process.getActiveResourcesInfo().filter((kind) => kind.includes('Server')),
    ];
    const before = traces();
    const apps = [
      await embedded([greet], { settings: { word: 'Hello' }, metrics: true }),
      await embedded([greet], { env: { APP_WORD: 'Hej' }, metrics: true }),
    ];
    expect(await Promise.all(apps.map((app) => app.request('queue:greet', 'Ada')))).toEqual([
      'Hello Ada',
      'Hej Ada',
    ]);
    expect(traces()).toEqual(before);
    await apps[0]!.stop();
    expect(await apps[0]!.metrics()).toContain('drover_messages_total{stage="greet",outcome="completed"} 1');
    expect(apps.map(({ ready }) => ready)).toEqual([false, true]);
    await expect(apps[0]!.send('queue:greet', 'Ada')).rejects.toThrow('has been stopped');
  });

  it('starts and stops single routes, and one that waits to be told', async () => {
    const { open, opened } = latch();
    const seen: unknown[] = [];
    const app = await embedded([
      greet,
      route('manual')
        .from('queue:in')
        .autoStartup(false)
        .tap(({ body }) => seen.push(body))
        .tap(() => opened),
      route('broken').from('queue:{{absent}}').autoStartup('{{on:false}}'),
    ]);
    await app.send('queue:in', 1);
    expect(app.stages).toEqual(['greet']);
    await Promise.all([app.startRoute('manual'), app.startRoute('manual')]);
    await until(() => seen.length === 1);

    const stopped = app.stopRoute('manual');
    await expect(
      Promise.race([stopped, app.send('queue:other', 0).then(() => 'still stopping')]),
    ).resolves.toBe('still stopping');
    open();
    await stopped;
    await app.send('queue:in', 2);
    await expect(app.startRoute('broken')).rejects.toThrow("The setting 'absent' has no value");
    await expect(app.startRoute('manul')).rejects.toThrow("Did you mean 'manual'?");
    expect([app.stages, app.ready, seen]).toEqual([['greet'], true, [1]]);
    await app.startRoute('manual');
    expect(await until(() => seen.length === 2 && seen)).toEqual([1, 2]);
  });

  it('traces each step, with no body and no value of a header', async () => {
    const app = await embedded(
      [
        route('r')
          .from('direct:r')
          .setHeader('h', 'private')
          .timeout('1s', (b) => b.map(() => 1)),
      ],
      { trace: true },
    );
    await app.send('direct:r', 'private');
    expect(app.lines.map(({ step, body, headers }) => [step, body, headers])).toEqual([
      ['setHeader1', 'a string', []],
      ['timeout1', 'a string', ['h']],
      ['map1', 'a string', ['h']],
    ]);
    expect(JSON.stringify(app.lines)).not.toContain('private');
  });

  it('never falls back to memory, and refuses a header that no broker could carry', async () => {
    await expect(startFleet(fleet({ name: 'app', routes: [] }), { env: {} })).rejects.toThrow(
      'No broker is set',
    );
    await expect(embedded([], { stage: ['a'] } as any)).rejects.toThrow("Did you mean 'stages'?");
    await expect(connect({ broker: 'memory' })).rejects.toThrow('Use startFleet');
    await expect(
      (await embedded([])).send('queue:a', 1, { headers: { at: new Date() as any } }),
    ).rejects.toThrow("The header 'at'");
  });
});

describe("a user's scheme", () => {
  function chat() {
    const events: unknown[] = [];
    const state = { events, deliver: undefined as unknown as Deliver };
    const made = scheme('chat', {
      options: z.object({ volume: z.coerce.number().default(1) }),
      target: ({ address, options }) => ({
        send: ({ body }) => (events.push([address, options.volume, body]), 'heard'),
        close: () => events.push('closed'),
      }),
      source(_, deliver) {
        state.deliver = deliver;
        return () => events.push('stopped');
      },
    });
    return Object.assign(state, { schemes: [made] });
  }

  it('is sent to and requested, and closed with its stage', async () => {
    const { events, schemes } = chat();
    const t = await started(
      [route('r').from('queue:in').to('chat:{{room}}?volume=3').requestD('chat:${body}')],
      { room: 'a' },
      { schemes },
    );
    expect(await t.request('queue:in', 'b')).toBe('heard');
    await t.stop();
    expect(events).toEqual([['a', 3, 'b'], ['b', 1, 'b'], 'closed', 'closed']);
  });

  it('is read, with retries and dead letters in the broker', async () => {
    const source = chat();
    const t = await started(
      [route('r').from('chat:a').validate('${body} > 0').tap(failing(undefined, 1)).to('queue:out')],
      {},
      source,
    );
    await Promise.all([source.deliver({ body: 0 }), source.deliver({ body: 1, headers: { h: 1 } })]);
    await t.clock.advance('1s');
    expect([await t.bodies('queue:r.dead'), await t.messages('queue:out')]).toMatchObject([
      [0],
      [{ body: 1, headers: { h: 1 } }],
    ]);
  });

  it('hears of a message that a stop has left unsettled', async () => {
    const source = chat();
    const app = await embedded([route('r').from('chat:a?concurrency=1').tap(hang)], {}, source.schemes);
    const refused = Promise.all(
      [1, 2, 3].map((body) => expect(source.deliver({ body })).rejects.toThrow(Unavailable)),
    );
    await app.stop(0);
    await refused;
    await expect(source.deliver({ body: 2 })).rejects.toThrow(Unavailable);
    expect(source.events).toEqual(['stopped']);
  });

  it.each([
    ['chat:a?volum=1', "Did you mean 'volume'?"],
    ['chat:a?volume=loud', 'volume: Invalid input'],
    ['caht:a', "Did you mean 'chat'?"],
  ])('%s stops the start', async (uri, problem) => {
    await expect(started([route('r').from('queue:in').to(uri)], {}, chat())).rejects.toThrow(problem);
  });
});

it("a user's codec is a queue's contract, and what it throws rejects the message", async () => {
  const digits = codec('digits', {
    contentType: 'text/plain',
    encode: (n: bigint) => n.toString(),
    decode: (bytes) => BigInt(Buffer.from(bytes).toString()),
  });
  const t = await started([
    route('r')
      .from(queue('in', digits))
      .map(({ body }) => body * 2n)
      .to(queue('out', digits)),
  ]);
  await t.feed('queue:in', 21n, 'many');
  expect([await t.bodies('queue:out'), await t.errors('queue:in')]).toEqual([
    [42n],
    [expect.stringContaining('cannot be read as digits')],
  ]);
});

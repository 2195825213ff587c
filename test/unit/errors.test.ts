import { CircuitOpen, json, onError, queue, Reject, route, Timeout, Unavailable } from 'drover';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { failing, hang, range, started } from '../support/basics.ts';
import { latch } from '../support/until.ts';

class HttpError extends Error {
  constructor(readonly status: number) {
    super(`Status ${status}`);
  }
}
class NotFound extends HttpError {}

const numbers = route('r').from<number>('queue:in');
const once = numbers.retry({ attempts: 1 });
const throwing = (errors: unknown[]) => once.tap(({ body }) => failing(errors[body])());
const mark = (name: string) => (b: any) => b.map(() => name).to('queue:marks');
const handled = { handled: true };

describe('onError', () => {
  it('chooses the nearest class, among the causes too, and the route before the fleet', async () => {
    const errors = [
      new NotFound(404),
      new HttpError(500),
      new HttpError(429),
      new Error('Outer', { cause: new NotFound(404) }),
      Object.assign(new HttpError(500), { cause: new Error('Plain') }),
      'text',
      new RangeError('Range'),
    ];
    const t = await started(
      [
        throwing(errors)
          .onError(HttpError, mark('http'), handled)
          .onError([NotFound, SyntaxError], mark('not found'), handled)
          .onError(HttpError, mark('slow down'), { when: ({ status }) => status === 429, handled: true })
          .onError((error) => error === 'text', mark('text'), handled),
      ],
      {},
      { onError: [onError(NotFound, mark('never'), handled), onError(Error, mark('fleet'), handled)] },
    );
    for (const body of range(errors.length)) await t.feed('queue:in', body);
    expect(await t.bodies('queue:marks')).toEqual([
      'not found',
      'http',
      'slow down',
      'not found',
      'http',
      'text',
      'fleet',
    ]);
    expect(await t.errors('queue:in')).toEqual([]);
  });

  it('retries by its own policy, then runs its steps, and the message is still dead-lettered', async () => {
    const call = failing(new HttpError(503));
    const t = await started([
      once
        .map(({ body }) => body + 1)
        .tap(call)
        .id('call')
        .onError(
          HttpError,
          (b, caught) =>
            b
              .map((message) => [message.body, caught(message).status, message.properties.failedStep])
              .to('queue:marks'),
          { retry: { attempts: 3, delay: '1m' } },
        ),
    ]);
    await t.feed('queue:in', 1);
    await t.clock.advance('179s');
    expect([call.calls, await t.bodies('queue:marks')]).toEqual([2, []]);
    await t.clock.advance('1s');
    expect(await t.bodies('queue:marks')).toEqual([[2, 503, 'call']]);
    expect(await t.messages('queue:in.dead')).toMatchObject([
      { body: 1, headers: { drover_step: 'call', drover_attempts: 3 } },
    ]);
  });

  it("answers a request with a handler's body, which may be the original", async () => {
    const t = await started([
      numbers
        .map(() => 0)
        .tap(failing())
        .onError(Error, (b) => b.map(({ body }) => ({ failed: body })), {
          handled: true,
          useOriginalMessage: true,
        }),
    ]);
    expect(await t.request('queue:in', 7)).toEqual({ failed: 7 });
  });

  it('goes on after each step that fails, or after its block, once retries are spent', async () => {
    const first = failing();
    const t = await started([
      numbers
        .retry({ attempts: 2 })
        .tap(first)
        .timeout('1s', (b) =>
          b
            .map(() => 0)
            .tap(() => Promise.reject(new Error('Again')))
            .to('queue:never'),
        )
        .to('queue:out')
        .onError(Error, (b) => b.setHeader('skipped', true).to('queue:marks'), { continued: true }),
    ]);
    await t.feed('queue:in', 1);
    await t.clock.advance('1s');
    expect([first.calls, new Set(await t.ids('queue:marks')).size, await t.bodies('queue:never')]).toEqual([
      2,
      2,
      [],
    ]);
    expect(await t.messages('queue:out')).toMatchObject([{ body: 1, headers: { skipped: true } }]);
  });

  it.each([{ handled: true }, { continued: true }, {}])(
    'keeps the message if the handler fails, with %j',
    async (options) => {
      const inHandler = failing(new Error('Worse'));
      const t = await started([
        numbers
          .tap(failing(new Reject('Bad')))
          .to('queue:out')
          .onError(Error, (b) => b.tap(inHandler), options),
      ]);
      await t.feed('queue:in', 1);
      expect(await t.messages('queue:in.dead')).toMatchObject([
        {
          body: 1,
          headers: {
            drover_error: 'Bad. Its handler failed too: Worse',
            drover_error_code: 'DROVER_HANDLER_FAILED',
          },
        },
      ]);
      expect([inHandler.calls, await t.bodies('queue:out')]).toEqual([1, []]);
    },
  );

  it.each([{ handled: true }, { continued: true }])(
    'waits out an outage, in the route or the handler, with %j',
    async (options) => {
      const t = await started([
        once
          .tap(failing(new Unavailable('Away'), 3))
          .tap(failing())
          .onError(Error, (b) => b.tap(failing(new Unavailable('Away'), 2)).to('queue:marks'), options),
      ]);
      await t.feed('queue:in', 1);
      await t.clock.advance('5s');
      expect([await t.bodies('queue:marks'), await t.errors('queue:in')]).toEqual([[1], []]);
    },
  );

  it('keeps the message if its test throws', async () => {
    const t = await started([once.tap(failing()).onError((error: any) => error.no.such, handled)]);
    await t.feed('queue:in', 1);
    expect(await t.errors('queue:in')).toEqual(['It broke']);
  });

  it('keeps the message if a tap has failed beside the error that it handles', async () => {
    const t = await started([
      once
        .wireTap((b) => b.tap(failing()))
        .tap(failing(new HttpError(500)))
        .onError(HttpError, handled),
    ]);
    await t.feed('queue:in', 1);
    expect(await t.errors('queue:in')).toEqual(['It broke']);
  });

  it('runs after a timeout, and gets the bytes of a body that could not be read', async () => {
    const t = await started([
      route('r')
        .from(queue('in', json(z.number())), { timeout: '1s' })
        .retry({ attempts: 1 })
        .tap(hang)
        .onError([Timeout, Reject], (b) => b.to('queue:marks'), handled),
    ]);
    await t.send('queue:in', 'one');
    await t.send('queue:in', 1);
    await t.clock.advance('1s');
    expect(await t.bodies('queue:marks')).toEqual([Buffer.from('"one"'), 1]);
  });

  it('also takes the failures of parts and of groups', async () => {
    const t = await started([
      numbers
        .split(({ body }) => range(body))
        .validate('${body} != 1')
        .aggregate({ size: 2 })
        .validate('false')
        .onError(Reject, (b) => b.to('queue:marks'), handled),
    ]);
    await t.feed('queue:in', 3);
    expect(await t.bodies('queue:marks')).toEqual([1, [0, 2]]);
  });

  it.each<[string, () => any]>([
    ['handled or continued, not both', () => numbers.onError(Error, { handled: true, continued: true })],
    [
      "has no option 'handle'. Did you mean 'handled'?",
      () => numbers.onError(Error, { handle: true } as any),
    ],
    ['takes a class of errors', () => numbers.onError('Error' as any, handled)],
  ])('stops the start with: %s', async (problem, make) => {
    await expect((async () => started([make()]))()).rejects.toThrow(problem);
  });
});

describe('try', () => {
  const guarded = (errors: unknown[]) =>
    once
      .try(
        (b) => b.map(({ body }) => (errors[body] ? failing(errors[body])() : 'fine')),
        (c) =>
          c
            .catch(HttpError, (b, caught) => b.map((m) => `${m.body}: ${caught(m).status}`), {
              when: ({ status }) => status < 500,
            })
            .catch(RangeError, (b) => b.tap(failing(new Error('In the catch'))))
            .finally((b) => b.to('queue:finally')),
      )
      .to('queue:out');

  it('runs the first catch that fits, and the finally after any outcome', async () => {
    const t = await started([
      guarded([
        undefined,
        new Error('Outer', { cause: new NotFound(404) }),
        new HttpError(500),
        new RangeError('r'),
      ]),
    ]);
    for (const body of range(4)) await t.feed('queue:in', body);
    expect([await t.bodies('queue:out'), await t.bodies('queue:finally')]).toEqual([
      ['fine', '1: 404'],
      range(4),
    ]);
    expect(await t.errors('queue:in')).toEqual(['Status 500', 'In the catch']);
  });

  it('catches nothing that comes after it', async () => {
    const t = await started([
      once
        .try(
          (b) => b,
          (c) => c.catch(Error, mark('caught')),
        )
        .tap(failing()),
    ]);
    await t.feed('queue:in', 1);
    expect([await t.bodies('queue:marks'), await t.errors('queue:in')]).toEqual([[], ['It broke']]);
  });

  it.each([
    [Error, 'route'],
    [Unavailable, 'caught'],
  ])('catches an outage only by its class (%#)', async (wanted, result) => {
    const t = await started([
      once.try(
        (b) => b.tap(failing(new Unavailable('Away'), 1)).pipe(mark('route')),
        (c) => c.catch(wanted, mark('caught')),
      ),
    ]);
    await t.feed('queue:in', 1);
    await t.clock.advance('1s');
    expect(await t.bodies('queue:marks')).toEqual([result]);
  });

  it('keeps the first error if the finally fails too', async () => {
    const t = await started([
      once.try(
        (b) => b.validate('${body} == 1', 'First'),
        (c) => c.finally((b) => b.tap(failing())),
      ),
    ]);
    for (const body of [0, 1]) await t.feed('queue:in', body);
    expect(await t.errors('queue:in')).toEqual(['First', 'It broke']);
  });
});

describe('onCompletion', () => {
  it("runs once for the route's input: after success, or after the last attempt", async () => {
    const t = await started([
      numbers
        .retry({ attempts: 2 })
        .tap(({ body }) => body === 0 && failing()())
        .split(({ body }) => range(body))
        .onCompletion((b) => b.to('queue:both'))
        .onCompletion((b) => b.to('queue:good'), { on: 'success' })
        .onCompletion((b) => b.map(({ properties }) => String(properties.error)).to('queue:bad'), {
          on: 'failure',
        }),
    ]);
    await t.feed('queue:in', 0, 3);
    await t.clock.advance('1s');
    expect(await Promise.all(['both', 'good', 'bad'].map((name) => t.bodies(`queue:${name}`)))).toEqual([
      [3, 0],
      [3],
      ['Error: It broke'],
    ]);
  });

  it('fails a success if it fails, and leaves a failure its own reason', async () => {
    const t = await started([once.validate('${body} == 1', 'First').onCompletion((b) => b.tap(failing()))]);
    for (const body of [0, 1]) await t.feed('queue:in', body);
    expect(await t.errors('queue:in')).toEqual(['First', 'It broke']);
  });
});

describe('retryInPlace', () => {
  it('runs only its block again, from the same message and with the same ids', async () => {
    const before = failing(undefined, 0);
    const t = await started([
      once
        .tap(before)
        .retryInPlace((b) =>
          b
            .map(({ body }) => body + 1)
            .to('queue:tries')
            .tap(failing(undefined, 2)),
        )
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 1);
    await t.clock.advance(299);
    expect(await t.bodies('queue:out')).toEqual([]);
    await t.clock.advance(1);
    expect([before.calls, await t.bodies('queue:tries'), await t.bodies('queue:out')]).toEqual([
      1,
      [2, 2, 2],
      [2],
    ]);
    expect(new Set(await t.ids('queue:tries')).size).toBe(1);
  });

  it.each([
    [new HttpError(503), 3],
    [new HttpError(400), 1],
    [new Reject('No'), 1],
  ])('gives up on %s after %i', async (error, calls) => {
    const call = failing(error);
    const t = await started([
      once.retryInPlace((b) => b.tap(call), { when: (thrown: any) => thrown.status !== 400 }),
    ]);
    await t.feed('queue:in', 1);
    await t.clock.advance('1s');
    expect([call.calls, await t.errors('queue:in')]).toEqual([calls, [error.message]]);
  });
});

describe('timeout', () => {
  it('aborts its block, whose later steps never run', async () => {
    const { open, opened } = latch();
    let signal!: AbortSignal;
    const t = await started([
      once.timeout('2s', (b) =>
        b
          .tap((_, context) => ((signal = context.signal), opened))
          .id('slow')
          .to('queue:out'),
      ),
    ]);
    await t.send('queue:in', 1);
    await t.clock.advance('2s');
    open();
    await t.idle();
    expect([signal.reason instanceof Timeout, await t.bodies('queue:out')]).toEqual([true, []]);
    expect(await t.messages('queue:in.dead')).toMatchObject([
      { headers: { drover_step: 'slow', drover_error: "'slow' did not finish within 2s" } },
    ]);
  });

  it('does not limit the steps after it', async () => {
    const t = await started([
      once
        .timeout('1s', (b) => b.map(() => 2))
        .delay('3s')
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 1);
    await t.clock.advance('3s');
    expect(await t.bodies('queue:out')).toEqual([2]);
  });
});

describe('circuitBreaker', () => {
  const limits = { window: 4, openFor: '10s', trialCalls: 2 } as const;

  it('opens, falls back without calling, tries again, and closes', async () => {
    let up = false;
    const t = await started([
      numbers.circuitBreaker((b) => b.map(() => (up ? 'called' : failing()())), {
        ...limits,
        fallback: (b, caught) =>
          b.map((message) => (caught(message) instanceof CircuitOpen ? 'open' : 'failed')),
      }),
    ]);
    const calls = async (count: number) => {
      const results: any[] = [];
      for (const body of range(count)) results.push(await t.request('queue:in', body));
      return results.join();
    };
    expect(await calls(5)).toBe('failed,failed,failed,failed,open');
    await t.clock.advance('10s');
    expect(await calls(2)).toBe('failed,open');
    up = true;
    await t.clock.advance('10s');
    expect(await calls(3)).toBe('called,called,called');
    up = false;
    expect(await calls(4)).toBe('failed,failed,failed,open');
  });

  it('uses up no attempt while it is open, and counts no rejection against the service', async () => {
    const call = failing(undefined, 4);
    const t = await started([
      numbers
        .retry({ attempts: 2 })
        .circuitBreaker((b) => b.validate('${body} >= 0').tap(call), limits)
        .to('queue:out'),
    ]);
    await t.feed('queue:in', -1, -1, -1, -1);
    expect(t.logs.filter(({ msg }) => String(msg).includes('circuit'))).toEqual([]);
    await t.feed('queue:in', ...range(4));
    await t.clock.advance('9s');
    expect(call.calls).toBe(4);
    await t.clock.advance('3s');
    expect((await t.bodies('queue:out')).sort()).toEqual(range(4));
  });

  it('counts a call that is too slow as failed', async () => {
    const t = await started([
      numbers.circuitBreaker((b) => b.tap(hang), { timeout: '1s', fallback: (b) => b.map(() => 'instead') }),
    ]);
    const reply = t.request('queue:in', 1);
    await t.clock.advance('1s');
    expect(await reply).toBe('instead');
  });
});

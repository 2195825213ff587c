import { json, Reject, route, service } from 'drover';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { systemClock } from '../../shared/core/clock.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { collect, started } from '../support/basics.ts';
import { createRig } from '../support/rig.ts';
import { until } from '../support/until.ts';

const double = service('double', { request: json(z.number()), reply: json(z.number()) });
const responder = route('responder').from(double);
const caller = route('caller').from<number>('queue:in');

describe('requests', () => {
  it('make the reply the body, and add its headers', async () => {
    const t = await started([
      responder.setHeader('by', 'responder').map(({ body }) => body * 2),
      caller.request(double).to('queue:out'),
    ]);
    await t.send('queue:in', 4, { headers: { mine: 1 } });
    await t.idle();
    expect(await t.messages('queue:out')).toMatchObject([{ body: 8, headers: { mine: 1, by: 'responder' } }]);
  });

  it('enrich a message without touching its headers', async () => {
    const t = await started([
      responder.setHeader('by', 'responder').map(({ body }) => body * 2),
      caller
        .enrich(double, {
          request: ({ body }) => body + 1,
          merge: ({ body }, reply) => Promise.resolve([body, reply]),
        })
        .to('queue:out'),
    ]);
    await t.feed('queue:in', 4);
    expect((await t.messages('queue:out')).map(({ body, headers }) => [body, headers])).toEqual([
      [[4, 10], {}],
    ]);
  });

  it("leave a failure to the caller's policy, and keep the difference between Reject and retryable", async () => {
    const handler = vi.fn(({ body }: any) => Promise.reject(body ? new Error('busy') : new Reject('zero')));
    const t = await started([responder.map(handler), caller.retry({ attempts: 2 }).request(double)]);
    await t.feed('queue:in', 0, 1, 'text');
    await t.clock.advance('1s');

    expect(handler).toHaveBeenCalledTimes(3);
    expect(await t.messages('queue:double.dead')).toEqual([]);
    expect(
      (await t.messages('queue:in.dead'))
        .map(({ headers }) => [headers.drover_attempts, headers.drover_error])
        .sort(),
    ).toEqual([
      [1, 'Invalid input: expected number, received string'],
      [1, 'zero'],
      [2, "'double' failed: busy"],
    ]);
  });

  it('are retried and dead-lettered by a responder that states a policy, and still answered', async () => {
    const handler = vi.fn().mockRejectedValue(new Error('busy'));
    const t = await started([responder.retry({ attempts: 3 }).map(handler)]);
    const failure = t.request(double, 1).catch((error: unknown) => error);
    await t.clock.advance('3s');
    expect(await failure).toMatchObject({ code: 'DROVER_REQUEST_FAILED' });
    expect([handler.mock.calls.length, await t.bodies('queue:double.dead')]).toEqual([3, [1]]);
  });

  it('get an answer when they are filtered out', async () => {
    const t = await started([
      responder.filter(() => false),
      route('untyped')
        .from('queue:any')
        .filter(() => false),
    ]);
    expect(await t.request('queue:any', 1)).toBeUndefined();
    await expect(t.request(double, 1)).rejects.toMatchObject({ name: 'Reject', code: 'DROVER_NO_RESULT' });
  });

  it('get an error when the result cannot be written', async () => {
    const t = await started([
      route('odd')
        .from('queue:odd')
        .map(() => new Map([[1, 2]])),
    ]);
    await expect(t.request('queue:odd', 1)).rejects.toThrow('cannot be written as JSON: it holds a Map');
  });

  it('are answered by the stage behind a forward, and never by the one behind a to', async () => {
    const t = await started([
      route('front')
        .from('queue:front')
        .to('queue:audit')
        .forward('queue:back')
        .map(() => 'front'),
      route('audit')
        .from('queue:audit')
        .map(() => 'audit'),
      route('back')
        .from('queue:back')
        .map(() => 'back'),
    ]);
    expect(await t.request('queue:front', 1)).toBe('back');
  });

  it("abort the responder's signal at their deadline", async () => {
    let signal: AbortSignal | undefined;
    const t = await started([
      responder.map((_, context) => new Promise(() => (signal = context.signal))),
      caller.retry({ attempts: 1 }).request(double, { timeout: '2s' }),
    ]);
    await t.send('queue:in', 1);
    await t.clock.advance('2s');
    expect(signal?.aborted).toBe(true);
    expect((await t.messages('queue:in.dead'))[0]?.headers.drover_error).toBe(
      "No reply from 'double' within 2s",
    );
  });

  it('have a fresh correlation id per attempt, and are dropped and counted once expired', async () => {
    const rig = await createRig(memoryServers(systemClock));
    await rig.start([caller.retry({ attempts: 2, delay: 1 }).request(double, { timeout: 5 })]);
    await rig.send('in', 1);
    await until(() => rig.count('dead') === 1);
    const [first, second] = await collect(rig.broker.browse(rig.spec('double'), { limit: 9 }));
    expect(first?.id).toBe(second?.id);
    expect(first?.correlationId).not.toBe(second?.correlationId);

    const handler = vi.fn();
    await until(() => Date.now() > Number(second?.headers.drover_deadline));
    await rig.start([responder.map(handler)]);
    await until(() => rig.count('expired') === 2);
    expect(handler).not.toHaveBeenCalled();
  });
});

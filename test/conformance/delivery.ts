import { HttpError, json, queue, Reject, route } from 'drover';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { collect, range } from '../support/basics.ts';
import { createRig } from '../support/rig.ts';
import { latch, until } from '../support/until.ts';
import type { Subject } from './subject.ts';

const never = () => new Promise<never>(() => undefined);
const sorted = (numbers: number[]) => numbers.toSorted((a, b) => a - b);

/** The delivery contract, kept by real workers with several replicas. */
export function deliveryConformance({ name, servers, lacks }: Subject): void {
  describe(`the delivery contract, on ${name}`, () => {
    it('runs a handler that always fails exactly as often as allowed, then keeps the message whole', async () => {
      const rig = await createRig(servers());
      const handler = vi.fn(() => Promise.reject(new Error('amqp://me:hunter2@db is down')));
      await rig.start([
        route('work').from('queue:in').retry({ attempts: 3, delay: 10 }).setHeader('added', 1).map(handler),
      ]);
      const bytes = Buffer.from('{ "n" :  1.0 }');
      await rig.send('in', bytes, { id: 'one', headers: { mine: 'é' } });

      const [dead] = await (await rig.listen('in.dead', { decode: false })).take(1);
      expect(handler).toHaveBeenCalledTimes(3);
      expect(dead).toMatchObject({ id: 'one', body: bytes, contentType: 'application/json' });
      expect(dead.headers).toEqual({
        mine: 'é',
        drover_queue: `${rig.prefix}in`,
        drover_stage: 'work',
        drover_step: 'map1',
        drover_error: 'amqp://db is down',
        drover_error_code: 'ERROR',
        drover_attempts: 3,
      });
    });

    it("waits as long as a failure asks, though the route's policy has no such wait", async () => {
      const [rig, runs] = [await createRig(servers()), [] as number[]];
      const busy = new HttpError('Busy', { status: 429, retryAfter: 600 });
      await rig.start([
        route('work')
          .from('queue:in')
          .retry({ delay: 10 })
          .tap(() => runs.push(Date.now()) === 1 && Promise.reject(busy)),
      ]);
      await rig.send('in', 1);
      await until(() => rig.count('completed'));
      expect(runs[1]! - runs[0]!).toBeGreaterThanOrEqual(600);
    });

    it('dead-letters an empty body, broken JSON and a forged header at once, and goes on', async () => {
      const rig = await createRig(servers());
      await rig.start([
        route('work')
          .from(queue('in', json(z.object({ n: z.number() }))), { concurrency: 1 })
          .to('queue:out'),
      ]);
      for (const text of ['', '{"n": secret', '{"n":"1"}']) await rig.send('in', Buffer.from(text));
      await rig.send('in', { n: 1 }, { headers: { drover_batch: 'orders:nonsense' } });
      await rig.send('in', { n: 2 }, { headers: { drover_attempt: 'many' } });

      expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: { n: 2 } }]);
      const dead = await (await rig.listen('in.dead', { decode: false })).take(4);
      expect(dead.map(({ headers }) => [headers.drover_attempts, headers.drover_error])).toEqual([
        [1, 'The body is empty, which is not valid JSON'],
        [1, 'The body is not valid JSON'],
        [1, 'n: Invalid input: expected number, received string'],
        [1, 'The header drover_batch is malformed'],
      ]);
      expect(JSON.stringify(rig.logs)).not.toContain('secret');
    });

    it('sends an untouched body on byte for byte, and one that was changed in place as it is now', async () => {
      const rig = await createRig(servers());
      await rig.start([
        route('bridge')
          .from<any>('queue:in', { concurrency: 1 })
          .tap(({ body }) => body.change && (body.change = 2))
          .to('queue:out'),
      ]);
      const sent = [
        {
          body: Buffer.from('{ "id": 9007199254740993, "amount": 10.10 }'),
          contentType: 'application/vnd.shop+json',
        },
        { body: Buffer.from('"text"'), contentType: 'application/json' },
        { body: Buffer.from([0xe9]), contentType: 'text/csv; charset=latin1' },
      ];
      for (const { body, contentType } of sent) await rig.send('in', body, { contentType });
      await rig.send('in', Buffer.from('{ "change": 1 }'));
      expect(await (await rig.listen('out', { decode: false })).take(4)).toMatchObject([
        ...sent,
        { body: Buffer.from('{"change":2}') },
      ]);
    });

    it('lets nobody wait behind a message that waits to retry', async () => {
      const rig = await createRig(servers());
      const work = route('work')
        .from<number>('queue:in', { concurrency: 1 })
        .retry({ delay: '1h' })
        .tap(({ body }) => (body < 20 ? Promise.reject(new Error('no')) : 0))
        .to('queue:out');
      await rig.start([work]);
      for (const number of range(21)) await rig.send('in', number);
      expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: 20 }]);
      expect([rig.count('retried'), await rig.depth('in.dead')]).toEqual([20, 0]);
    });

    it('repeats a send with the same id after a crash, and gives a message with no id one that lasts', async () => {
      const rig = await createRig(servers());
      const work = (after: () => unknown) => [
        route('work').from('queue:in').retry({ delay: 10 }).to('queue:out').tap(after),
      ];
      const out = await rig.listen('out');
      const doomed = await rig.start(work(never));
      await rig.send('in', 1);
      await out.take(1);
      await doomed.stop(0);
      await rig.start(work(vi.fn().mockReturnValueOnce(0).mockRejectedValueOnce(new Error('once'))));
      await until(() => rig.count('completed') === 1);
      await rig.send('in', 2, { id: undefined });
      await until(() => rig.count('completed') === 2);
      await rig.send('in', 2, { id: undefined });

      const ids = (await out.take(5)).map(({ id }) => id);
      expect(ids.map((id) => ids.indexOf(id))).toEqual([0, 0, 2, 2, 4]);
    });

    it('keeps the order with a concurrency of 1, also after browsing and a crash', async () => {
      const rig = await createRig(servers());
      for (const number of range(30)) await rig.send('in', number);
      if (!lacks.includes('browse')) await collect(rig.broker.browse(rig.spec('in'), { limit: 10 }));
      const seen: number[] = [];
      const work = (hangAt: number) => [
        route('work')
          .from<number>('queue:in', { concurrency: 1 })
          .tap(({ body }) => (seen.push(body), body === hangAt ? never() : Promise.resolve())),
      ];
      const doomed = await rig.start(work(15));
      await until(() => seen.includes(15));
      await doomed.stop(0);
      await until(async () => (await rig.depth('in')) + (await rig.depth('in.suspect')) === 15);
      await rig.start(work(-1));
      await until(() => seen.length === 31);
      expect(seen).toEqual([...range(16), ...range(30).slice(15)]);
    });

    it('finishes what it has on a stop, takes nothing more, and is not redelivered', async () => {
      const rig = await createRig(servers());
      const [entered, held] = [latch(), latch()];
      const worker = await rig.start([
        route('work')
          .from('queue:in', { concurrency: 1 })
          .tap(() => (entered.open(), held.opened))
          .to('queue:out'),
      ]);
      await rig.send('in', 1);
      await entered.opened;
      const stopped = worker.stop();
      expect(worker.ready).toBe(false);
      await rig.send('in', 2);
      held.open();
      await stopped;

      expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: 1 }]);
      expect(await (await rig.listen('in')).take(1)).toMatchObject([{ body: 2 }]);
    });

    it('stops a stage that answers requests after those that ask it', async () => {
      const rig = await createRig(servers());
      const [entered, held] = [latch(), latch()];
      const worker = await rig.start([
        route('answer')
          .from<number>('queue:double')
          .map(({ body }) => body * 2),
        route('ask')
          .from('queue:in')
          .tap(() => (entered.open(), held.opened))
          .request('queue:double')
          .to('queue:out'),
      ]);
      await rig.send('in', 21);
      await entered.opened;
      const stopped = worker.stop();
      await until(() => worker.stages[1]?.ready === false);
      expect(worker.stages[0]?.ready).toBe(true);
      held.open();
      await stopped;
      expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: 42 }]);
    });

    it('forwards a request, and passes a refusal back at once', async () => {
      const rig = await createRig(servers());
      await rig.start([
        route('ask').from('queue:in').request('queue:front', { timeout: '1h' }).to('queue:out'),
        route('front').from('queue:front').forward('queue:back'),
        route('back')
          .from<number>('queue:back')
          .map(({ body }) => (body > 0 ? -body : Promise.reject(new Reject('not positive')))),
      ]);
      await Promise.all([rig.send('in', 5), rig.send('in', 0)]);
      expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: -5 }]);
      expect(await (await rig.listen('in.dead')).take(1)).toMatchObject([
        { headers: { drover_error: 'not positive', drover_attempts: 1 } },
      ]);
    });

    it('brings 1,000 messages of one key out once, with three replicas and every message sent twice', async () => {
      const rig = await createRig(servers());
      const routes = [route('collect').from('queue:in').aggregate({ size: 100 }).to('queue:out')];
      await Promise.all(range(3).map(() => rig.start(routes)));
      await Promise.all(
        [...range(1000), ...range(1000)].map((number) => rig.send('in', number, { id: `m${number}` })),
      );
      await until(() => rig.count('completed') === 2000 && rig.count('completed', 'emission') === 10);
      const groups = await (await rig.listen('out')).take(10);
      expect(sorted(groups.flatMap(({ body }) => body))).toEqual(range(1000));
    });

    it('emits a group once though that outlasts the lease, and again with the same id if its emitter dies', async () => {
      const rig = await createRig(servers());
      const ids: string[] = [];
      const routes = (emit: () => unknown) => [
        route('collect')
          .from('queue:in')
          .aggregate({ size: 1, lease: '1s' })
          .tap(({ id }) => (ids.push(id), emit()))
          .to('queue:out'),
      ];
      const slow = await rig.start(routes(never));
      await rig.send('in', 1);
      await until(() => ids.length === 1);
      await rig.start(routes(() => 0));
      const pastLease = Date.now() + 2000;
      await until(() => ids.length > 1 || Date.now() > pastLease);
      expect(ids).toHaveLength(1);

      await slow.stop(0);
      expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: [1] }]);
      expect(ids).toEqual([ids[0], ids[0]]);
    });

    describe('a batch', () => {
      const routes = (idle: number, work: (number: number) => unknown = () => 0, delay = 10) => [
        route('split')
          .from<number[]>('queue:in')
          .split(({ body }) => body, { batch: 'numbers' })
          .to('queue:parts'),
        route('work')
          .from<number>('queue:parts')
          .retry({ attempts: 2, delay })
          .filter(({ body }) => body % 100 !== 7)
          .tap(({ body }) => work(body))
          .to('queue:done'),
        route('join')
          .from<number>('queue:done')
          .gather('numbers', { idle })
          .map(({ body }) => ({ ...body, parts: body.parts.map((part) => part.body) }))
          .to('queue:out'),
      ];

      it('accounts for every part across replicas, without waiting for its timeout', async () => {
        const rig = await createRig(servers());
        const fleet = routes(3_600_000, (number) =>
          number % 100 === 9 ? Promise.reject(new Error(`no ${number}`)) : 0,
        );
        await Promise.all(range(3).map(() => rig.start(fleet)));
        await rig.send('in', range(300), { headers: { customer: 'c1' } });

        const [{ body, headers }] = (await (await rig.listen('out')).take(1)) as [any];
        expect(headers).toEqual({ customer: 'c1' });
        expect(body).toMatchObject({
          completedBy: 'batch',
          supplementary: false,
          missing: [],
          dropped: [7, 107, 207],
        });
        expect(body.parts).toEqual(range(300).filter((number) => ![7, 9].includes(number % 100)));
        expect(body.failed.map(({ index, error }: any) => [index, error])).toEqual([
          [9, 'no 9'],
          [109, 'no 109'],
          [209, 'no 209'],
        ]);
      });

      it('waits for a stage that is down, however long past its idle time', async () => {
        const rig = await createRig(servers());
        await rig.start(routes(1000), { only: ['split', 'join'] });
        const out = await rig.listen('out');
        await rig.send('in', range(5));
        const pastIdle = Date.now() + 2500;
        await until(() => out.received.length > 0 || Date.now() > pastIdle);
        await rig.start(routes(1000), { only: ['work'] });
        expect(await out.take(1)).toMatchObject([{ body: { completedBy: 'batch', parts: range(5) } }]);
      });

      it('waits for a part that the broker holds back for a retry, however long past its idle time', async () => {
        const rig = await createRig(servers());
        const work = vi.fn().mockRejectedValueOnce(new Error('once'));
        await rig.start(routes(500, work, 2500));
        await rig.send('in', range(2));
        expect(await (await rig.listen('out')).take(1)).toMatchObject([
          { body: { completedBy: 'batch', parts: range(2) } },
        ]);
      });

      it('brings a replayed dead letter out in a supplement', async () => {
        const rig = await createRig(servers());
        const work = vi.fn((number: number) => (number === 1 ? Promise.reject(new Reject('not yet')) : 0));
        await rig.start(routes(3_600_000, work));
        const out = await rig.listen('out');
        await rig.send('in', range(3), { headers: { customer: 'c1' } });
        await out.take(1);

        work.mockReturnValue(0);
        const [dead] = await (await rig.listen('parts.dead', { decode: false })).take(1);
        await rig.broker.send(rig.spec('parts'), dead);
        const [first, second] = await out.take(2);
        expect(second).toMatchObject({
          headers: { customer: 'c1' },
          body: { supplementary: true, parts: [1], failed: [] },
        });
        expect(second.id).not.toBe(first.id);
      });
    });
  });
}

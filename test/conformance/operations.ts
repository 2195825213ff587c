import { describe, expect, it, onTestFinished } from 'vitest';
import type { Broker, QueueSpec, Sieve } from '../../shared/brokers/broker.ts';
import type { Capability } from '../../shared/brokers/capabilities.ts';
import { collect, range, recordingLog, unique } from '../support/basics.ts';
import { until } from '../support/until.ts';
import { drain, hold, numbered, numberOf } from './broker.ts';
import type { Subject } from './subject.ts';

/** What the operators' commands need of every broker. */
export function operationsConformance({ name, servers, lacks }: Subject): void {
  const has = (capability: Capability) => !lacks.includes(capability);
  async function setUp(count: number) {
    const broker = await servers().connectBroker({ log: recordingLog().log });
    onTestFinished(() => broker.close());
    const queue: QueueSpec = { name: unique(), type: 'quorum' };
    await broker.declare(queue);
    await Promise.all(range(count).map((number) => broker.send(queue, numbered(number))));
    const sift = (sieve: Sieve, limit = count, signal = new AbortController().signal) =>
      broker.sift(queue, { limit, signal }, sieve);
    return { broker, queue, sift };
  }
  const numbersIn = async (broker: Broker, queue: QueueSpec) =>
    (await collect(broker.browse(queue, { limit: Infinity }))).map(numberOf);

  describe(`operating ${name}`, () => {
    it('sifts all of a queue, and none that come meanwhile', async () => {
      const { broker, queue, sift } = await setUp(1200);
      const seen: number[] = [];
      await sift(async ({ message }) => {
        if (seen.push(numberOf(message)) <= 3) await broker.send(queue, numbered(5000 + numberOf(message)));
        return true;
      });
      expect(seen).toEqual(range(1200));
      await until(async () => (await broker.depth(queue)) === 3);
      expect((await drain(broker, queue, 3)).sort()).toEqual([5000, 5001, 5002]);
    });

    if (has('browse'))
      it('leaves what the sieve does not take, in order, over many windows', async () => {
        const { broker, queue, sift } = await setUp(2600);
        await sift(({ message }) => Promise.resolve(numberOf(message) % 7 === 0));
        const rest = range(2600).filter((number) => number % 7 !== 0);
        expect(await numbersIn(broker, queue)).toEqual(rest);

        const stop = new AbortController();
        await sift(
          ({ message }) => Promise.resolve(numberOf(message) === 8 && (stop.abort(), true)),
          rest.length,
          stop.signal,
        );
        expect(await numbersIn(broker, queue)).toEqual(rest.filter((number) => number !== 8));
      });

    if (has('browse'))
      it('keeps a message whose sieve fails, and removes its neighbours that passed', async () => {
        const { broker, queue, sift } = await setUp(10);
        const passed: number[] = [];
        const sieve: Sieve = ({ message }) =>
          numberOf(message) === 4
            ? Promise.reject(new Error('No room'))
            : Promise.resolve(passed.push(numberOf(message)) > 0);
        await expect(sift(sieve)).rejects.toThrow('No room');
        // Those behind it reach the sieve only if they had arrived in time for its page.
        expect(passed.slice(0, 4)).toEqual(range(4));
        expect(await numbersIn(broker, queue)).toEqual(
          range(10).filter((number) => !passed.includes(number)),
        );
      });

    if (has('browse'))
      it('gives each message to one of two sifts at once', async () => {
        const { sift } = await setUp(60);
        const seen: number[] = [];
        const sieve: Sieve = ({ message }) => Promise.resolve(seen.push(numberOf(message)) > 0);
        await Promise.all([sift(sieve, 30), sift(sieve, 30)]);
        expect(seen.sort((first, second) => first - second)).toEqual(range(60));
      });

    if (has('browse') && has('counts'))
      it('shows every message that waits throughout a browse, though others are taken', async () => {
        const { broker, queue } = await setUp(300);
        const shown: number[] = [];
        for await (const message of broker.browse(queue, { limit: Infinity }))
          if (shown.push(numberOf(message)) === 1)
            for (let taken = 0; taken < 20; taken++) await (await broker.take(queue))?.ackAndWait();
        expect(shown).toEqual(range(300));
      });

    if (has('browse'))
      it("keeps a message's priority in a queue that has none, as a dead letter needs", async () => {
        const { broker, queue } = await setUp(0);
        await broker.send(queue, { ...numbered(1), priority: 9 });
        expect(await collect(broker.browse(queue, { limit: 1 }))).toMatchObject([{ priority: 9 }]);
      });

    it('keeps no message that was acknowledged just before a close, in whatever order', async () => {
      const { broker, queue } = await setUp(400);
      const [first, ...rest] = await (await hold(broker, queue)).take(400);
      for (const delivery of rest) delivery.ack();
      await broker.close();
      const other = await servers().connectBroker({ log: recordingLog().log });
      onTestFinished(() => other.close());
      await until(async () => (await other.depth(queue)) > 0);
      expect([await other.depth(queue), first?.lost]).toEqual([1, true]);
    });

    it('measures a queue, and leaves out what it cannot tell', async () => {
      const { broker, queue } = await setUp(3);
      await (await hold(broker, queue, 1)).take(1);
      await broker.send(queue, numbered(9), { retryAfter: 600_000 });
      const figures = await until(async () => {
        const now = await broker.measure(queue, [600_000]);
        return now.retrying !== 0 && now;
      });
      if (has('counts')) expect(figures).toMatchObject({ ready: 2, retrying: 1, consumers: 1 });
      else
        expect(figures).toEqual({
          ready: 3,
          atLeast: false,
          caveat: expect.stringContaining('includes those in flight'),
        });
      expect(figures.inFlight).toBe(figures.caveat ? undefined : 1);
    });

    if (has('absence'))
      it('measures and surveys a queue that is absent, and does not make it', async () => {
        const { broker } = await setUp(0);
        const queue: QueueSpec = { name: unique(), type: 'quorum' };
        expect(await broker.measure(queue, [1000])).toMatchObject({ absent: true, ready: 0 });
        expect(await broker.survey(queue, [])).toMatchObject([{ name: queue.name, exists: false }]);
        await broker.declare(queue);
        expect(await broker.survey(queue, [])).toEqual([{ kind: 'queue', name: queue.name, exists: true }]);
      });
  });
}

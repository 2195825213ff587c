import { describe, expect, it, onTestFinished } from 'vitest';
import type { Broker, Delivery, QueueSpec, WireMessage } from '../../shared/brokers/broker.ts';
import type { Capability } from '../../shared/brokers/capabilities.ts';
import { Requester } from '../../shared/brokers/requester.ts';
import { systemClock } from '../../shared/core/clock.ts';
import { collect, range, recordingLog, unique } from '../support/basics.ts';
import { until } from '../support/until.ts';
import type { Subject } from './subject.ts';

export const numbered = (number: number): WireMessage => ({
  id: `m${number}`,
  body: Buffer.from(`${number}`),
  headers: {},
});
export const numberOf = ({ body }: WireMessage): number => Number(Buffer.from(body).toString());

/** Takes and acknowledges messages, and resolves once it has so many. The list goes on growing. */
export async function drain<T = number>(
  broker: Broker,
  queue: QueueSpec,
  count: number,
  read = numberOf as (message: WireMessage) => T,
): Promise<T[]> {
  const seen: T[] = [];
  await broker.consume(queue, 100, (delivery) => {
    seen.push(read(delivery.message));
    delivery.ack();
  });
  await until(() => seen.length >= count, `${count} deliveries`);
  return seen;
}

export async function hold(broker: Broker, queue: QueueSpec, prefetch = 1000) {
  const deliveries: Delivery[] = [];
  const consumer = await broker.consume(queue, prefetch, (delivery) => deliveries.push(delivery));
  const take = async (count: number) => {
    await until(() => deliveries.length >= count, `${count} deliveries`);
    return deliveries;
  };
  return { deliveries, consumer, take, numbers: () => deliveries.map(({ message }) => numberOf(message)) };
}

/** What every broker must do, apart from what it declares that it lacks. */
export function brokerConformance(
  { name, servers, lacks }: Subject,
  type: QueueSpec['type'] = 'quorum',
): void {
  const has = (capability: Capability) => !lacks.includes(capability);
  async function connect() {
    const broker = await servers().connectBroker({ log: recordingLog().log });
    onTestFinished(() => broker.close());
    return broker;
  }
  async function setUp(count = 0) {
    const [broker, queue] = [await connect(), { name: unique(), type }];
    await broker.declare(queue);
    await Promise.all(range(count).map((number) => broker.send(queue, numbered(number))));
    const settlesAt = (waiting: number, held = 0) => {
      const depth = has('counts') ? waiting : waiting + held;
      return until(async () => (await broker.depth(queue)) === depth, `a depth of ${depth}`);
    };
    return { broker, queue, settlesAt };
  }

  describe(`the broker port, on ${name} (${type})`, () => {
    it('declares what it lacks, as the manual says', async () => {
      expect(Object.keys((await connect()).lacks).sort()).toEqual(lacks.toSorted());
    });

    it('carries the id, the bytes, the content type and every kind of header unchanged', async () => {
      const { broker, queue } = await setUp();
      const headers = {
        text: 'Grüße 🐑\r\nnext',
        whole: 2 ** 53 - 1,
        fraction: -0.1,
        flag: false,
        nothing: null,
        bytes: Buffer.from([0, 255]),
        list: [1, 'two', [3]],
        table: { inner: { '!': 'timestamp', value: 'not one' } },
        'x-request-id': 'abc',
        digits: '007',
        odd: ' a:b\\c\0 ',
        'ä, b: c\n': '',
        long: 'é'.repeat(3000),
      };
      const sent = {
        id: 'an id',
        body: Buffer.from([0, 1, 255, 0]),
        contentType: 'application/x-odd',
        headers,
      };
      await broker.send(queue, sent);
      await broker.send(queue, { id: undefined, body: Buffer.alloc(0), headers: {} });

      const [first, second] = await (await hold(broker, queue)).take(2);
      expect(first).toMatchObject({ message: sent, redelivered: false });
      expect(first?.message.headers).toEqual(headers);
      expect(second?.message).toMatchObject({ body: Buffer.alloc(0) });
    });

    it('keeps any body byte for byte, whatever its content type claims', async () => {
      const { broker, queue } = await setUp();
      const texts = [
        '',
        '{ "n" : 12345678901234567890.0 }\n',
        '{"broken',
        '\ufeff"🐑"',
        'a\0b',
        '"\\ud83d\\udc11 🐑"',
        '\r\n',
        'é'.repeat(300_000),
      ];
      const bodies = [...texts.map((text) => Buffer.from(text)), Buffer.from([0xe9, 0xed, 0xa0, 0x80])];
      const types = ['application/json', 'text/plain; charset=utf-8', 'text/csv; charset=latin1', undefined];
      const sent = types.flatMap((contentType) =>
        bodies.map((body) => ({ id: 'i', headers: {}, contentType, body })),
      );
      for (const message of sent) await broker.send(queue, message);
      const brief = ({ contentType, body }: WireMessage) => [
        contentType,
        Buffer.from(body).toString('base64'),
      ];
      expect(await drain(broker, queue, sent.length, brief)).toEqual(sent.map(brief));
    });

    it('keeps headers that are not ASCII, wherever the network cuts them', async () => {
      const { broker, queue } = await setUp();
      const headers = { text: '🐑'.repeat(1000) };
      await Promise.all(range(300).map((number) => broker.send(queue, { ...numbered(number), headers })));
      const seen = await drain(broker, queue, 300, (message) => message.headers.text);
      expect(new Set(seen)).toEqual(new Set([headers.text]));
    });

    it("never takes a user's header for an instruction", async () => {
      const { broker, queue } = await setUp();
      const bystander = { name: unique(), type };
      await broker.declare(bystander);
      const headers = {
        CC: [bystander.name],
        BCC: 'not a list',
        'x-death': 'mine',
        'x-delivery-count': 99,
        'x-delay': 5,
        destination: `/queue/${bystander.name}`,
        persistent: 'false',
        expires: 1,
        priority: 'urgent',
        receipt: 'mine',
        transaction: 'none',
        redelivered: 'true',
        'reply-to': 'me',
        'content-length': 0,
        AMQ_SCHEDULED_DELAY: 3_600_000,
        _AMQ_DUPL_ID: 'same',
        JMSXGroupID: 'group',
        JMSExpiration: 1,
        delay: 3_600_000,
        hasOwnProperty: 'no',
      };
      await broker.send(queue, { ...numbered(1), headers });
      await broker.send(bystander, numbered(2));

      const [delivery] = await (await hold(broker, queue)).take(1);
      expect([delivery?.redelivered, delivery?.message.replyTo]).toEqual([false, undefined]);
      expect(delivery?.message.headers).toEqual(headers);
      expect(await broker.depth(bystander)).toBe(1);
    });

    it('makes the queue for a send, and keeps the order of pipelined sends', async () => {
      const [broker, queue] = [await connect(), { name: unique(), type }];
      await Promise.all(range(800).map((number) => broker.send(queue, numbered(number))));
      expect(await drain(broker, queue, 800)).toEqual(range(800));
    });

    it('gives each of the sends of one tick its own headers', async () => {
      const [broker, queue] = [await connect(), { name: unique(), type }];
      const all = range(450).map((number) => ({
        [`name${number < 300 ? number % 2 : number}`]: number % 5 === 0 ? { number } : `${number}`,
        ...(number % 3 === 0 && { extra: number }),
      }));
      await Promise.all(all.map((headers, number) => broker.send(queue, { ...numbered(number), headers })));
      expect(await drain(broker, queue, all.length, ({ headers }) => headers)).toEqual(all);
    });

    it('delivers a backlog in order while acknowledgements come at all times', async () => {
      const [broker, queue] = [await connect(), { name: unique(), type }];
      await Promise.all(range(1000).map((number) => broker.send(queue, numbered(number))));
      const seen: number[] = [];
      await broker.consume(queue, 300, (delivery) => {
        if (seen.push(numberOf(delivery.message)) % 2) delivery.ack();
        else setImmediate(() => delivery.ack());
      });
      await until(() => seen.length === 1000);
      expect(seen).toEqual(range(1000));
    });

    it('holds exactly the prefetch, and one more for each ack', async () => {
      const prefetch = has('prefetch') ? 5 : 1;
      const { broker, queue, settlesAt } = await setUp(20);
      const held = await hold(broker, queue, prefetch);
      await held.take(prefetch);
      await settlesAt(20 - prefetch, prefetch);
      expect(held.deliveries).toHaveLength(prefetch);
      await held.deliveries[prefetch >> 1]?.ackAndWait();
      held.deliveries[prefetch >> 1]?.ack();
      await held.take(prefetch + 1);
      await settlesAt(19 - prefetch, prefetch);
      expect(held.deliveries).toHaveLength(prefetch + 1);
    });

    it('delivers again just what was not acknowledged, however the acks were ordered', async () => {
      const { broker, queue } = await setUp(12);
      const first = await connect();
      const deliveries = await (await hold(first, queue)).take(12);
      for (const number of [1, 0, 5, 3, 11, 4]) deliveries[number]?.ack();
      await first.close();
      expect(deliveries[2]?.lost).toBe(true);
      deliveries[2]?.ack();

      const again = await hold(broker, queue);
      await again.take(6);
      expect(again.numbers()).toEqual([2, 6, 7, 8, 9, 10]);
    });

    it('tells a message that waits from one that has only just been taken', async () => {
      const { broker, queue } = await setUp(1);
      await until(() => broker.hasWaiting(queue, 50));
      await (await hold(broker, queue)).take(1);
      await until(async () => !(await broker.hasWaiting(queue, 600_000)));
      expect(await broker.hasWaiting(queue, 0)).toBe(!has('counts'));
    });

    it('shares a queue among consumers, each message to one', async () => {
      const { broker, queue } = await setUp();
      const consumers = [await hold(await connect(), queue, 10), await hold(await connect(), queue, 10)];
      await Promise.all(range(20).map((number) => broker.send(queue, numbered(number))));
      await Promise.all(consumers.map((each) => each.take(10)));
      expect(consumers.flatMap((each) => each.numbers()).sort((a, b) => a - b)).toEqual(range(20));
    });

    it('delivers nothing after a cancel, and still takes the acks', async () => {
      const { broker, queue, settlesAt } = await setUp(1);
      const other = await connect();
      const held = await hold(other, queue);
      await held.take(1);
      expect(held.consumer.active).toBe(true);
      await held.consumer.cancel();
      expect(held.consumer.active).toBe(false);
      await broker.send(queue, numbered(1));
      held.deliveries[0]?.ack();
      await other.close();
      await settlesAt(1);
      expect(held.numbers()).toEqual([0]);
      expect((await broker.take(queue))?.message.id).toBe('m1');
    });

    it.each(has('delay') ? ['retryAfter', 'delay'] : ['retryAfter'])(
      'holds a message back for its %s, and holds up no other',
      async (wait) => {
        const { broker, queue } = await setUp();
        await broker.declare(queue, { [wait]: 150 });
        const held = await hold(broker, queue);
        await broker.send(queue, numbered(0), { [wait]: 600_000 });
        const sentAt = Date.now();
        await broker.send(queue, { ...numbered(1), headers: { mine: 1 } }, { [wait]: 150 });
        await held.take(1);

        expect(Date.now() - sentAt).toBeGreaterThanOrEqual(140);
        expect(held.deliveries).toMatchObject([{ redelivered: false, message: { id: 'm1' } }]);
        expect(held.deliveries[0]?.message.headers).toEqual({ mine: 1 });
        // The wait that was asked for is no wait in the queue.
        expect(held.deliveries[0]?.queuedAt).toBeGreaterThanOrEqual(sentAt + 140);
      },
    );

    it('tells when a message was queued, and again for a copy of it', async () => {
      const { broker, queue } = await setUp();
      const held = await hold(broker, queue);
      for (const count of [1, 2]) {
        const sentAt = Date.now();
        await broker.send(queue, held.deliveries[0]?.message ?? numbered(0));
        const { queuedAt, message } = (await held.take(count))[count - 1]!;
        expect([queuedAt! >= sentAt, queuedAt! <= Date.now(), message.headers]).toEqual([true, true, {}]);
        await until(() => Date.now() > queuedAt!);
      }
    });

    it('does not mark a message that is sent just after a take has found none', async () => {
      const { broker, queue } = await setUp();
      const marked = [];
      for (const number of range(200)) {
        await broker.send(queue, numbered(number));
        const delivery = await until(() => broker.take(queue));
        if (delivery.redelivered) marked.push(number);
        await delivery.ackAndWait();
        expect(await broker.take(queue)).toBeUndefined();
      }
      expect(marked).toEqual([]);
    });

    it('takes one message at a time, and returns it if it is not acknowledged', async () => {
      const { broker, queue } = await setUp(2);
      const taker = await connect();
      await (await taker.take(queue))?.ackAndWait();
      expect(await taker.take(queue)).toMatchObject({ message: { id: 'm1' }, redelivered: false });
      expect(await taker.take(queue)).toBeUndefined();
      await taker.close();
      expect(await until(() => broker.take(queue))).toMatchObject({
        message: { id: 'm1' },
        redelivered: true,
      });
    });

    if (has('browse'))
      it('browses in order and changes nothing, whatever the limits and their order', async () => {
        const { broker, queue, settlesAt } = await setUp(500);
        for (const limit of [200, 200, 300, 20, 20, 1, 450, 7, Infinity, 100]) {
          const shown = await collect(broker.browse(queue, { limit }));
          expect(shown.map(numberOf)).toEqual(range(Math.min(limit, 500)));
          await settlesAt(500);
        }
        for await (const message of broker.browse(queue, { limit: 50 })) if (numberOf(message) === 3) break;
        await settlesAt(500);
        expect(await drain(broker, queue, 500)).toEqual(range(500));
      });

    if (has('browse') && has('absence'))
      it('refuses to browse a queue that does not exist, and does not make it', async () => {
        const [broker, absent] = [await connect(), unique()];
        for (const attempt of range(2)) {
          await expect(
            collect(broker.browse({ name: absent, type: 'quorum' }, { limit: 1 })),
            `look ${attempt}`,
          ).rejects.toMatchObject({
            code: 'DROVER_NO_QUEUE',
          });
        }
      });

    if (!has('browse'))
      it('refuses to browse, and says why', async () => {
        const { broker, queue } = await setUp(1);
        await expect(collect(broker.browse(queue, { limit: 1 }))).rejects.toThrow(broker.lacks.browse);
      });

    it('matches replies that come in any order', async () => {
      const { broker, queue } = await setUp();
      const requester = new Requester(await connect(), systemClock);
      const replies = Promise.all(
        range(50).map((number) => requester.request(queue, numbered(number), 60_000)),
      );
      for (const { message } of (await (await hold(broker, queue)).take(50)).toReversed()) {
        await broker.reply(message.replyTo!, {
          ...numbered(numberOf(message) * 2),
          correlationId: message.correlationId,
        });
      }
      expect((await replies).map(numberOf)).toEqual(range(50).map((number) => number * 2));
      expect(requester.pending).toBe(0);
    });

    it('times a request out, and drops and counts its late reply', async () => {
      const { broker, queue } = await setUp();
      const requester = new Requester(await connect(), systemClock);
      await expect(requester.request(queue, numbered(1), 20)).rejects.toThrow(
        `No reply from '${queue.name}' within 20ms`,
      );
      const [late] = await (await hold(broker, queue)).take(1);
      await broker.reply(late!.message.replyTo!, {
        ...numbered(2),
        correlationId: late!.message.correlationId,
      });
      await until(() => requester.lateReplies === 1);
      expect(requester.pending).toBe(0);
    });

    it('fails pending requests when their connection closes, and discards their replies', async () => {
      const { broker, queue } = await setUp();
      const caller = await connect();
      const failure = new Requester(caller, systemClock)
        .request(queue, numbered(1), 600_000)
        .catch((error: unknown) => error);
      const [request] = await (await hold(broker, queue)).take(1);
      await caller.close();
      expect(await failure).toMatchObject({ code: 'DROVER_UNAVAILABLE' });
      await expect(broker.reply(request!.message.replyTo!, numbered(2))).resolves.toBeUndefined();
    });

    it('rejects a send after it is closed', async () => {
      const { broker, queue } = await setUp();
      await broker.close();
      expect(broker.connected).toBe(false);
      await expect(broker.send(queue, numbered(1))).rejects.toMatchObject({ code: 'DROVER_UNAVAILABLE' });
    });
  });
}

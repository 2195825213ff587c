// Fills a relay's input and reads its output, with each broker's own client.
import { equal } from 'node:assert/strict';
import { connect } from 'amqplib';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { StompConnection } from '../../shared/brokers/activemq/connection.ts';
import { QUEUE_ARGUMENTS } from '../../shared/brokers/rabbitmq/queues.ts';
import { until } from '../../test/support/until.ts';

export interface Queues {
  readonly env: Readonly<Record<string, string>>;
  /** Durably, and with an output queue ready beside it. */
  fill(input: string, output: string, chunks: Iterable<Order[]>): Promise<void>;
  /** Takes all that the queue has, once that is at least `count`. */
  drain(queue: string, count: number): Promise<Order[]>;
}

export interface Order {
  readonly number: number;
  readonly status: string;
  readonly padding: string;
}

const padding = 'x'.repeat(980);
const CHUNK = 250;

export function* orders(count: number): Generator<Order[]> {
  for (let first = 0; first < count; first += CHUNK)
    yield Array.from({ length: Math.min(CHUNK, count - first) }, (_, at) => ({
      number: first + at,
      status: 'new',
      padding,
    }));
}

/** Every message came out once, changed and whole. */
export async function checkOutput(queues: Queues, queue: string, count: number): Promise<void> {
  const output = await queues.drain(queue, count);
  const right = output.filter((order) => order.status === 'seen' && order.padding === padding);
  equal(output.length, count);
  equal(new Set(right.map(({ number }) => number)).size, count);
}

export const onRabbitMq = (url: string): Queues => ({
  env: { RABBITMQ_URL: url },

  async fill(input, output, chunks) {
    const connection = await connect(url, { noDelay: true });
    const channel = await connection.createConfirmChannel();
    for (const queue of [input, output])
      await channel.assertQueue(queue, { arguments: QUEUE_ARGUMENTS.quorum });
    for (const chunk of chunks) {
      for (const order of chunk) {
        const options = { persistent: true, contentType: 'application/json', messageId: `m${order.number}` };
        channel.sendToQueue(input, Buffer.from(JSON.stringify(order)), options);
      }
      if ((chunk[0]?.number ?? 0) % 2000 === 0) await channel.waitForConfirms();
    }
    await channel.waitForConfirms();
    await connection.close();
  },

  async drain(queue, count) {
    const connection = await connect(url, { noDelay: true });
    const channel = await connection.createChannel();
    const taken: Order[] = [];
    await channel.prefetch(2000);
    await channel.consume(queue, (message) => {
      if (!message) return;
      equal(message.properties.deliveryMode, 2);
      if (taken.push(JSON.parse(message.content.toString()) as Order) % CHUNK === 0)
        channel.ack(message, true);
    });
    await until(async () => taken.length >= count && (await channel.checkQueue(queue)).messageCount === 0);
    await connection.close();
    return taken;
  },
});

export const onActiveMq = ({ url, openWireUrl }: { url: string; openWireUrl: string }): Queues => ({
  env: { ACTIVEMQ_URL: url, OPENWIRE_URL: openWireUrl },

  async fill(input, _, chunks) {
    const connection = await StompConnection.open(new URL(url));
    const lines = `destination:/queue/${input}\npersistent:true\ncontent-type:application/json\ntransaction:t\n`;
    for (const chunk of chunks) {
      connection.write('BEGIN', 'transaction:t\n');
      for (const order of chunk) connection.write('SEND', lines, Buffer.from(JSON.stringify(order)));
      await connection.call('COMMIT', 'transaction:t\n', Date.now() + 60_000);
    }
    await connection.close();
  },

  // Classic does not say how much a queue has, so a last message marks the end.
  async drain(queue, count) {
    const connection = await StompConnection.open(new URL(url));
    const [destination, deadline] = [`/queue/${queue}`, Date.now() + 60_000];
    const taken: Order[] = [];
    let ended = false;
    await connection.subscribe({ destination }, deadline, ({ headers, body }) => {
      equal(headers.persistent, 'true');
      if (headers.last) ended = true;
      else taken.push(JSON.parse(body.toString()) as Order);
    });
    await until(() => taken.length >= count);
    connection.write('SEND', `destination:${destination}\npersistent:true\nlast:yes\n`);
    await until(() => ended);
    await connection.close();
    return taken;
  },
});

export function onBullMq(url: string): Queues {
  async function using<T>(name: string, task: (queue: Queue<Order>, redis: Redis) => Promise<T>): Promise<T> {
    const connection = new Redis(url);
    const queue = new Queue<Order>(name, { connection });
    try {
      return await task(queue, connection);
    } finally {
      await queue.close();
      connection.disconnect();
    }
  }
  return {
    env: { REDIS_URL: url },

    fill: (input, _, chunks) =>
      using(input, async (queue, redis) => {
        await redis.flushall();
        for (const chunk of chunks)
          await queue.addBulk(
            chunk.map((data) => ({ name: 'order', data, opts: { removeOnComplete: true } })),
          );
      }),

    drain: (name, count) =>
      using(name, async (queue) => {
        await until(async () => (await queue.getWaitingCount()) >= count);
        return (await queue.getWaiting()).map(({ data }) => data);
      }),
  };
}

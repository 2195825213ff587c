// One persistent message at a time through an otherwise idle relay. Any wait for a batch to fill would show here.
import { equal } from 'node:assert/strict';
import { connect } from 'amqplib';
import { StompConnection } from '../../shared/brokers/activemq/connection.ts';
import { deferred } from '../../shared/core/maybe-async.ts';
import { startActiveMq } from '../../test/support/servers/activemq.ts';
import { startRabbitMq } from '../../test/support/servers/rabbitmq.ts';
import { contest, type Entrant } from '../harness/contest.ts';
import { median, percentile } from '../harness/measure.ts';
import { type Command, peer, running, serving } from '../harness/programs.ts';
import { DROVER, PROMPT } from './index.ts';
import { onActiveMq, onRabbitMq, type Order, orders, type Queues } from './queues.ts';

/** The first half is not timed. */
const MESSAGES = 1000;

/** Connects to both ends of a relay. */
type Ends = (
  prefix: string,
  receive: (body: Buffer) => void,
) => Promise<{ send(body: Buffer): void; close(): Promise<void> }>;

const rabbitEnds =
  (url: string): Ends =>
  async (prefix, receive) => {
    const connection = await connect(url, { noDelay: true });
    const channel = await connection.createChannel();
    await channel.consume(`${prefix}out`, (message) => message && receive(message.content), { noAck: true });
    const options = { persistent: true, contentType: 'application/json' };
    return {
      send: (body) => channel.sendToQueue(`${prefix}in`, body, options),
      close: () => connection.close(),
    };
  };

const stompEnds =
  (url: string): Ends =>
  async (prefix, receive) => {
    const connection = await StompConnection.open(new URL(url));
    await connection.subscribe({ destination: `/queue/${prefix}out` }, Infinity, ({ body }) => receive(body));
    const lines = `destination:/queue/${prefix}in\npersistent:true\ncontent-type:application/json\n`;
    return { send: (body) => connection.write('SEND', lines, body), close: () => connection.close() };
  };

const oneByOne =
  (queues: Queues, open: Ends, command: Command): Entrant['run'] =>
  async (prefix) => {
    await queues.fill(`${prefix}in`, `${prefix}out`, []);
    return running([command], { ...queues.env, DROVER_PREFIX: prefix }, async ([program]) => {
      let arrival = deferred<Buffer>();
      const ends = await open(prefix, (body) => arrival.resolve(body));
      // A relay that fails then ends the wait.
      program.printed(RegExp(`^relayed ${MESSAGES}$`)).catch((error: unknown) => arrival.reject(error));
      const times: number[] = [];
      for (const order of [...orders(MESSAGES)].flat()) {
        const sentAt = performance.now();
        ends.send(Buffer.from(JSON.stringify(order)));
        const { number, status } = JSON.parse((await arrival.promise).toString()) as Order;
        times.push(performance.now() - sentAt);
        equal(`${number} ${status}`, `${order.number} seen`);
        arrival = deferred();
      }
      await ends.close();
      const timed = times.slice(MESSAGES / 2);
      return { 'p50 ms': median(timed), 'p99 ms': percentile(timed, 0.99) };
    });
  };

export async function benchIdle(): Promise<void> {
  const compare = (broker: string, queues: Queues, ends: Ends, library: string, byHand: Command) =>
    contest(
      `${broker} relay, idle`,
      {
        Drover: { run: oneByOne(queues, ends, DROVER) },
        [library]: { run: oneByOne(queues, ends, byHand), atMost: 1.3 },
      },
      3,
    );
  await serving(startRabbitMq(), ({ url }) =>
    compare('RabbitMQ', onRabbitMq(url), rabbitEnds(url), 'amqplib', peer('relay-amqplib.js')),
  );
  await serving(startActiveMq(PROMPT), (server) =>
    compare('ActiveMQ', onActiveMq(server), stompEnds(server.url), 'stompit', peer('relay-stompit.js', '1')),
  );
}

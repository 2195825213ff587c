// Takes 1 KB of JSON from a queue, changes a field, sends it persistent to another, and acknowledges after the confirm.
import { join } from 'node:path';
import { startActiveMq } from '../../test/support/servers/activemq.ts';
import { startRabbitMq } from '../../test/support/servers/rabbitmq.ts';
import { startRedis } from '../../test/support/servers/redis.ts';
import { contest, type Entrant } from '../harness/contest.ts';
import { throughput, usageOf } from '../harness/measure.ts';
import { camel, type Command, droverRun, peer, running, serving } from '../harness/programs.ts';
import { checkOutput, onActiveMq, onBullMq, onRabbitMq, orders, type Queues } from './queues.ts';

export const FLEET = join(import.meta.dirname, 'fleet.ts');
/** Without it, a hand-written client waits 40 ms for a frame that follows another. */
export const PROMPT = { query: '?transport.tcpNoDelay=true' };
export const DROVER = droverRun(FLEET, 'relay');

/** The first `warmUp` messages are not timed. */
function relay(queues: Queues, command: Command, warmUp: number, timed: number): Entrant['run'] {
  const count = warmUp + timed;
  return async (prefix) => {
    await queues.fill(`${prefix}in`, `${prefix}out`, orders(count));
    return running([command], { ...queues.env, DROVER_PREFIX: prefix }, async ([program]) => {
      const usageAt = (done: number) =>
        program.printed(RegExp(`^relayed ${done}$`)).then(() => usageOf(program));
      const figures = throughput('msg', timed, await usageAt(warmUp), await usageAt(count));
      await checkOutput(queues, `${prefix}out`, count);
      return figures;
    });
  };
}

export const benchRabbitMq = () =>
  serving(startRabbitMq(), ({ url }) => {
    const run = (command: Command, warmUp = 15_000, timed = 35_000) =>
      relay(onRabbitMq(url), command, warmUp, timed);
    return contest('RabbitMQ relay', {
      Drover: { run: run(DROVER) },
      'amqplib, an ack per confirm': { run: run(peer('relay-amqplib.js')), atLeast: 1 },
      'amqplib, corked, multi-acks': { run: run(peer('relay-amqplib.js', '--corked')), atLeast: 0.9 },
      'rabbitmq-client': { run: run(peer('relay-rabbitmq-client.js')), atLeast: 1.7 },
      Rascal: { run: run(peer('relay-rascal.js', '100'), 10_000, 15_000), atLeast: 2.5 },
      NestJS: { run: run(peer('relay-nest.js'), 10_000, 15_000) },
      Camel: { run: run(camel('rabbitmq', '50'), 35_000, 15_000), atLeast: 2 },
    });
  });

export const benchActiveMq = () =>
  serving(startActiveMq(PROMPT), async (server) => {
    const run = (command: Command, warmUp = 10_000) => relay(onActiveMq(server), command, warmUp, 15_000);
    // The broker is a JVM too.
    await run(DROVER, 25_000)('warm.');
    return contest('ActiveMQ relay', {
      Drover: { run: run(DROVER) },
      'stompit, a receipt per send': { run: run(peer('relay-stompit.js', '16'), 5000), atLeast: 2 },
      Camel: { run: run(camel('activemq', '100'), 25_000), atLeast: 1.5 },
    });
  });

export const benchBullMq = () =>
  serving(startRedis(), ({ url }) => {
    const run = (command: Command) => relay(onBullMq(url), command, 10_000, 15_000);
    return contest('BullMQ relay', {
      Drover: { run: run(DROVER) },
      BullMQ: { run: run(peer('relay-bullmq.js', '500')), atLeast: 0.9 },
    });
  });

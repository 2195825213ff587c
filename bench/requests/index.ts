// Requests of 1 KB from one process to another, one at a time and 200 at once.
import { join } from 'node:path';
import { startActiveMq } from '../../test/support/servers/activemq.ts';
import { startRabbitMq } from '../../test/support/servers/rabbitmq.ts';
import { contest, type Entrant } from '../harness/contest.ts';
import { PROMPT } from '../relay/index.ts';
import { median, percentile, throughput, usageOf } from '../harness/measure.ts';
import { type Command, droverRun, peer, publish, running, serving } from '../harness/programs.ts';

const FLEET = join(import.meta.dirname, 'fleet.ts');
const DROVER = (role: string) => droverRun(FLEET, role);

/** The first half of the requests is not timed. */
const LOADS = [
  { title: 'one at a time', width: 1, requests: 8000 },
  { title: '200 at once', width: 200, requests: 30_000 },
];

async function compare(broker: string, server: Record<string, string>, library: string): Promise<void> {
  for (const { title, width, requests } of LOADS) {
    const pair =
      (command: (role: string) => Command): Entrant['run'] =>
      async (prefix) => {
        const env = {
          ...server,
          DROVER_PREFIX: prefix,
          BENCH_REQUESTS: `${requests}`,
          BENCH_WIDTH: `${width}`,
        };
        if (command === DROVER) await publish('ask', 0, env);
        return running([command('echo'), command('ask')], env, async ([echo, ask]) => {
          const start = await ask.printed(/^warm/).then(() => usageOf(echo, ask));
          const times = await ask.reported<number[]>('times');
          const figures = throughput('requests', times.length, start, usageOf(echo, ask));
          return { 'p50 ms': median(times), 'p99 ms': percentile(times, 0.99), ...figures };
        });
      };
    const byHand = (...flags: string[]) => pair((role) => peer(`requests-${library}.js`, role, ...flags));
    await contest(
      `${broker} requests, ${title}`,
      {
        Drover: { run: pair(DROVER) },
        [library]: { run: byHand(), atMost: 1.3 },
        [`${library}, no confirms or acks`]: { run: byHand('--bare') },
      },
      3,
    );
  }
}

export async function benchRequests(): Promise<void> {
  await serving(startRabbitMq(), ({ url }) => compare('RabbitMQ', { RABBITMQ_URL: url }, 'amqplib'));
  await serving(startActiveMq(PROMPT), ({ url }) => compare('ActiveMQ', { ACTIVEMQ_URL: url }, 'stompit'));
}

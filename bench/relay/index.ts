import { equal } from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { type ConfirmChannel, connect } from 'amqplib';
import { QUEUE_ARGUMENTS } from '../../shared/brokers/rabbitmq/queues.ts';
import { ROOT } from '../../test/support/cli.ts';
import { cleanEnv } from '../../test/support/servers/daemon.ts';
import { startRabbitMq } from '../../test/support/servers/rabbitmq.ts';
import { until } from '../../test/support/until.ts';
import { cpuSeconds, median, peakMegabytes } from '../measure.ts';

const MESSAGES = 60_000;
/** Starting and warming up are left out of the time. */
const WARM_UP = 10_000;
const ROUNDS = 5;

const here = (file: string): string => join(import.meta.dirname, file);
const RELAYS = {
  'amqplib, an ack per confirm': [here('by-hand.js')],
  'amqplib, corked, multi-acks': [here('by-hand.js'), '--corked'],
  'drover run': [
    join(ROOT, 'bin/drover.js'),
    'run',
    'relay',
    '--fleet',
    here('fleet.ts'),
    '--admin-port=0',
    '--log-level=warn',
  ],
};

interface Run {
  readonly rate: number;
  readonly cpuMicroseconds: number;
  readonly megabytes: number;
}

/** Takes 1 KB of JSON from a quorum queue, changes a field, and sends it to another. The relays take turns. */
export async function benchRelay(): Promise<void> {
  const rabbit = await startRabbitMq();
  const runs = new Map(Object.keys(RELAYS).map((name) => [name, [] as Run[]]));
  try {
    for (let round = 1; round <= ROUNDS; round++) {
      for (const [position, [name, command]] of Object.entries(RELAYS).entries()) {
        const run = await measure(rabbit.url, `r${round}.${position}.`, command);
        console.error(`Round ${round} of ${ROUNDS}: ${name}: ${Math.round(run.rate)} msg/s`);
        runs.get(name)?.push(run);
      }
    }
  } finally {
    await rabbit.dispose();
  }

  const rates = (name: string): number[] => (runs.get(name) ?? []).map(({ rate }) => Math.round(rate));
  const rows = [...runs].map(([name, each]) => ({
    relay: name,
    'msg/s': median(rates(name)),
    spread: `${Math.min(...rates(name))} to ${Math.max(...rates(name))}`,
    'Drover / this': Number((median(rates('drover run')) / median(rates(name))).toFixed(2)),
    'CPU µs/msg': Math.round(median(each.map(({ cpuMicroseconds }) => cpuMicroseconds))),
    'peak MB': median(each.map(({ megabytes }) => megabytes)),
  }));
  console.table(rows);
}

async function measure(url: string, prefix: string, command: string[]): Promise<Run> {
  const connection = await connect(url, { noDelay: true });
  const channel = await connection.createConfirmChannel();
  const [input, output] = [`${prefix}in`, `${prefix}out`];
  for (const queue of [input, output])
    await channel.assertQueue(queue, { arguments: QUEUE_ARGUMENTS.quorum });
  await fill(channel, input);

  const env = { ...cleanEnv(), RABBITMQ_URL: url, DROVER_PREFIX: prefix };
  const relay = spawn(process.execPath, command, { env, stdio: 'inherit' });
  const reach = (count: number) =>
    until(async () => {
      const { messageCount } = await channel.checkQueue(output);
      return messageCount >= count && { messageCount, at: performance.now(), cpu: cpuSeconds(relay.pid) };
    });
  try {
    const [start, end] = [await reach(WARM_UP), await reach(MESSAGES)];
    const count = end.messageCount - start.messageCount;
    const run = {
      rate: (count * 1000) / (end.at - start.at),
      cpuMicroseconds: ((end.cpu - start.cpu) * 1e6) / count,
      megabytes: peakMegabytes(relay.pid),
    };
    await checkOutput(channel, output);
    return run;
  } finally {
    relay.kill();
    await once(relay, 'exit');
    await connection.close();
  }
}

async function fill(channel: ConfirmChannel, queue: string): Promise<void> {
  const padding = 'x'.repeat(980);
  for (let number = 0; number < MESSAGES; number++) {
    const body = Buffer.from(JSON.stringify({ number, status: 'new', padding }));
    channel.sendToQueue(queue, body, {
      persistent: true,
      contentType: 'application/json',
      messageId: `m${number}`,
    });
    if (number % 2000 === 0) await channel.waitForConfirms();
  }
  await channel.waitForConfirms();
}

/** Every message came out once, changed. */
async function checkOutput(channel: ConfirmChannel, queue: string): Promise<void> {
  equal((await channel.checkQueue(queue)).messageCount, MESSAGES);
  const numbers = new Set<number>();
  let received = 0;
  await channel.prefetch(2000);
  await channel.consume(queue, (message) => {
    if (!message) return;
    const { number, status } = JSON.parse(message.content.toString()) as { number: number; status: string };
    if (status === 'seen') numbers.add(number);
    if (++received % 500 === 0) channel.ack(message, true);
  });
  await until(() => received === MESSAGES);
  equal(numbers.size, MESSAGES);
}

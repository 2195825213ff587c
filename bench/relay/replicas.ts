// A handler that waits 20 ms, on 1 to 8 replicas.
import { startRabbitMq } from '../../test/support/servers/rabbitmq.ts';
import { contest, type Entrant } from '../harness/contest.ts';
import { type Command, droverRun, running, serving } from '../harness/programs.ts';
import { FLEET } from './index.ts';
import { checkOutput, onRabbitMq, orders, type Queues } from './queues.ts';

/** For each replica. Each is timed from its 500th message to its 1,500th, while all the others are at work too. */
const MESSAGES = 2000;

const replicas =
  (queues: Queues, count: number): Entrant['run'] =>
  (prefix) =>
    running(
      Array<Command>(count).fill(droverRun(FLEET, 'slow')),
      { ...queues.env, DROVER_PREFIX: prefix },
      async (programs) => {
        for (const program of programs) await program.printed(/Ready/);
        const rates = programs.map(async (program) => {
          const timeAt = (done: number) =>
            program.printed(RegExp(`^relayed ${done}$`)).then(() => performance.now());
          const [start, end] = [await timeAt(500), await timeAt(1500)];
          return 1e6 / (end - start);
        });
        await queues.fill(`${prefix}slow`, `${prefix}out`, orders(count * MESSAGES));
        const total = (await Promise.all(rates)).reduce((sum, rate) => sum + rate);
        await checkOutput(queues, `${prefix}out`, count * MESSAGES);
        return { 'msg/s a replica': total / count, 'msg/s': total };
      },
    );

export const benchReplicas = () =>
  serving(startRabbitMq(), ({ url }) => {
    const run = (count: number) => replicas(onRabbitMq(url), count);
    return contest(
      'Replicas',
      {
        '8 replicas': { run: run(8) },
        '4 replicas': { run: run(4) },
        '2 replicas': { run: run(2) },
        '1 replica': { run: run(1), atLeast: 0.9 },
      },
      3,
    );
  });

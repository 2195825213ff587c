// Split, work and gather. Each line crosses one queue, and its result is kept in Redis until its batch is whole.
import { equal } from 'node:assert/strict';
import { join } from 'node:path';
import { connect } from '../../shared/index.ts';
import { startRabbitMq } from '../../test/support/servers/rabbitmq.ts';
import { startRedis } from '../../test/support/servers/redis.ts';
import { contest, type Entrant } from '../harness/contest.ts';
import { throughput, usageOf } from '../harness/measure.ts';
import { type Command, droverRun, peer, running, serving } from '../harness/programs.ts';

export const FLEET = join(import.meta.dirname, 'fleet.ts');
const [SIZE, WARM_UP, TIMED] = [1000, 15, 30];

/** Both passes start and end with nothing under way. */
function batches(servers: Record<string, string>, split: Command, work: Command): Entrant['run'] {
  return (prefix) => {
    const env = { ...servers, DROVER_PREFIX: prefix };
    return running([split, work], env, async (programs) => {
      for (const program of programs) await program.printed(/Ready/);
      const client = await connect({ env });
      let done = 0;
      async function pass(count: number) {
        await Promise.all(Array.from({ length: count }, () => client.send('queue:sizes', SIZE)));
        for (const end = done + count; done < end;)
          equal(await programs[1].reported(`gathered:${++done}`), SIZE);
        return usageOf(...programs);
      }
      try {
        return throughput('parts', TIMED * SIZE, await pass(WARM_UP), await pass(TIMED));
      } finally {
        await client.stop();
      }
    });
  };
}

export const benchBatches = () =>
  serving(startRedis(), ({ url: REDIS_URL }) =>
    serving(startRabbitMq(), ({ url: RABBITMQ_URL }) => {
      const stages = [droverRun(FLEET, 'split'), droverRun(FLEET, 'work')] as const;
      const flows = [peer('flows.js', 'split'), peer('flows.js', 'work', '500')] as const;
      return contest('Batches of 1,000', {
        'Drover on RabbitMQ': { run: batches({ REDIS_URL, RABBITMQ_URL }, ...stages) },
        'Drover on BullMQ': { run: batches({ REDIS_URL }, ...stages) },
        'BullMQ flows': { run: batches({ REDIS_URL }, ...flows), atLeast: 3 },
      });
    }),
  );

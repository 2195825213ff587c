// A relay on ActiveMQ, from the start of its process until it is at work on a message that was waiting.
import { join } from 'node:path';
import { startActiveMq } from '../test/support/servers/activemq.ts';
import { contest, type Entrant } from './harness/contest.ts';
import { peakMegabytes } from './harness/measure.ts';
import { camel, type Command, JAVA_TARGET, running, serving } from './harness/programs.ts';
import { DROVER, PROMPT } from './relay/index.ts';
import { checkOutput, onActiveMq, orders } from './relay/queues.ts';

/** For the JVM's quickest start: no optimising compiler, and the classes that an earlier run has archived. */
const quick = (archive: string) => [
  '-XX:TieredStopAtLevel=1',
  `-XX:${archive}=${join(JAVA_TARGET, 'classes.jsa')}`,
];

export const benchStart = () =>
  serving(startActiveMq(PROMPT), async (server) => {
    const queues = onActiveMq(server);
    const start =
      (command: Command): Entrant['run'] =>
      async (prefix) => {
        await queues.fill(`${prefix}in`, `${prefix}out`, orders(1));
        return running([command], { ...queues.env, DROVER_PREFIX: prefix }, async ([program]) => {
          await program.printed(/^relayed 1$/);
          const figures = {
            ms: performance.now() - program.startedAt,
            'Peak MB': peakMegabytes(program.pid),
          };
          await checkOutput(queues, `${prefix}out`, 1);
          return figures;
        });
      };
    // This warms the broker up, and fills the loader's cache and the JVM's archive.
    for (let round = 0; round < 3; round++) {
      await start(DROVER)(`warm${round}.`);
      await start(camel('activemq', '1', quick('ArchiveClassesAtExit')))(`warmer${round}.`);
    }
    await contest(
      'From start to ready',
      {
        Drover: { run: start(DROVER) },
        Camel: { run: start(camel('activemq', '1')), atMost: 0.33 },
        'Camel, tuned to start': {
          run: start(camel('activemq', '1', quick('SharedArchiveFile'))),
          atMost: 0.33,
        },
      },
      9,
    );
  });

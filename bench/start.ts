// A relay on ActiveMQ with nothing to do, from the start of its process until it is consuming.
import { startActiveMq } from '../test/support/servers/activemq.ts';
import { contest, type Entrant } from './harness/contest.ts';
import { peakMegabytes } from './harness/measure.ts';
import { camel, type Command, droverRun, running, serving } from './harness/programs.ts';
import { FLEET } from './relay/index.ts';
import { onActiveMq } from './relay/queues.ts';

/** The JVM's quickest start that needs no step at build time. */
const QUICK = ['-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1', '-Xss256k'];

export const benchStart = () =>
  serving(startActiveMq(), async (server) => {
    const start = (command: Command) =>
      running([command], onActiveMq(server).env, async ([program]) => {
        await program.printed(/Ready/);
        return { ms: performance.now() - program.startedAt, 'Peak MB': peakMegabytes(program.pid) };
      });
    const entrant = (command: Command, atMost?: number): Entrant => ({ run: () => start(command), atMost });
    // The broker is a JVM too.
    for (let starts = 0; starts < 5; starts++) await start(droverRun(FLEET, 'relay'));
    await contest('From start to ready', {
      Drover: entrant(droverRun(FLEET, 'relay')),
      Camel: entrant(camel([], 'activemq', '1'), 0.33),
      'Camel, tuned to start': entrant(camel(QUICK, 'activemq', '1'), 0.33),
    });
  });

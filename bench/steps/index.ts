// Ten small steps with no broker between them. Each message is a unit of work, settled and counted.
import { equal } from 'node:assert/strict';
import { join } from 'node:path';
import { ROOT } from '../../test/support/cli.ts';
import { contest, type Entrant } from '../harness/contest.ts';
import { throughput, usageOf } from '../harness/measure.ts';
import { camel, type Command, droverRun, node, PROFILING, running } from '../harness/programs.ts';

const COUNT = 2_000_000;
const SUM = (COUNT * (COUNT - 1)) / 2 + 9 * COUNT;
const here = (file: string): string => join(import.meta.dirname, file);

const steps =
  (command: Command): Entrant['run'] =>
  () =>
    running([command], { BENCH_COUNT: `${COUNT}` }, async ([program]) => {
      async function pass(name: string) {
        equal(await program.reported(name), SUM);
        return usageOf(program);
      }
      return throughput('msg', COUNT, await pass('warm'), await pass('done'));
    });

export const benchSteps = () =>
  contest('Ten steps in process', {
    'Drover, from a source': { run: steps(droverRun(here('fleet.ts'), 'sourced', '--broker=memory')) },
    'Drover, a call to direct:': {
      run: steps(node(...PROFILING, join(ROOT, 'node_modules/.bin/jiti'), here('caller.ts'))),
    },
    'Camel, a call to direct:': {
      run: steps(camel('steps', `${COUNT}`)),
      against: 'Drover, a call to direct:',
      atLeast: 1,
    },
  });

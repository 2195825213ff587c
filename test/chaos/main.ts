// npm run chaos -- --help
import { Argument, Command, InvalidArgumentError, Option } from 'commander';
import { DEFECTS } from './defects.js';
import { endsOutage, type FaultName, FAULTS, SERVICE_FAULTS } from './faults.ts';
import { type Recovery, Run } from './run.ts';
import { type Target, TARGETS } from './services.ts';
import { soak, SOAK_REMEMBER } from './soak.ts';

/** In seconds, after a server or a link is back. */
const SLOWEST_RECOVERY = 10;

function count(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number, 1 or more.');
  return Number(text);
}

const program = new Command('npm run chaos --')
  .description('Runs a fleet under load and faults, on servers of its own, and accounts for every input.')
  .addArgument(
    new Argument(
      '[target...]',
      'one after another; clusters is three RabbitMQ nodes, and Redis under Sentinel',
    )
      .choices(Object.keys(TARGETS))
      .default(['rabbitmq', 'activemq', 'bullmq']),
  )
  .option('--messages <count>', 'the least that are sent', count, 200_000)
  .option('--faults <count>', 'the least that are made', count, 56)
  .option('--rate <count>', 'messages a second, at most', count, 500)
  .option('--seed <number>', 'chooses the faults and their order', count, 1)
  .addOption(new Option('--only <fault...>', 'kinds of fault').choices(Object.keys(FAULTS)))
  .option('--quick', 'leases, locks and heartbeats of a second or two, in place of the defaults')
  .option('--soak <minutes>', 'kill no worker, and check that heaps, handles and Redis keys stay flat', count)
  .addOption(
    new Option('--defect <name>', 'break the engine, to see the check fail').choices(Object.keys(DEFECTS)),
  )
  .parse();
const options = program.opts();

async function strikeUnderLoad(run: Run): Promise<void> {
  while (run.recoveries.length < options.faults || run.traffic.sent < options.messages) {
    const { fault, resumed, caughtUp } = await run.strike();
    const times = `resumed after ${resumed.toFixed(1)} s, caught up after ${caughtUp.toFixed(1)} s`;
    console.log(`${run.recoveries.length}. ${fault}: ${times}; ${run.traffic.sent} sent`);
    if (resumed + caughtUp === Infinity) return;
  }
}

function spreadOf(recoveries: Recovery[], figure: 'resumed' | 'caughtUp') {
  const times = recoveries
    .map((each) => Number(each[figure].toFixed(1)))
    .sort((first, second) => first - second);
  return { median: times[times.length >> 1] ?? 0, slowest: times.at(-1) ?? 0 };
}

async function passes(run: Run): Promise<boolean> {
  const trends = options.soak ? await soak(run, options.soak * 60_000) : (await strikeUnderLoad(run), []);
  const { sent, repeats, breaches } = await run.finish();
  const ofServices = run.recoveries.filter(({ kind }) => endsOutage(kind));
  const ofWorkers = run.recoveries.filter(({ kind }) => !endsOutage(kind));

  const counts = Object.entries(breaches).map(([name, cases]) => [name, cases.length] as const);
  console.table([{ sent, faults: run.recoveries.length, repeats, ...Object.fromEntries(counts) }]);
  console.table({
    "seconds to resume after a service's return": spreadOf(ofServices, 'resumed'),
    "seconds to resume after a worker's fault": spreadOf(ofWorkers, 'resumed'),
    'seconds to catch up after either': spreadOf(run.recoveries, 'caughtUp'),
  });
  if (options.soak) console.table(trends);
  for (const [name, cases] of Object.entries(breaches))
    for (const each of cases.slice(0, 5)) console.log(`${name}: ${each}`);
  return (
    ofServices.every(({ resumed }) => resumed <= SLOWEST_RECOVERY) &&
    run.recoveries.every(({ resumed, caughtUp }) => resumed + caughtUp < Infinity) &&
    counts.every(([, cases]) => cases === 0) &&
    trends.every(({ flat }) => flat)
  );
}

for (const target of program.processedArgs[0] as Target[]) {
  const { seed, quick, defect, only, rate } = options;
  const kinds: FaultName[] = only ?? Object.keys(options.soak ? SERVICE_FAULTS : FAULTS);
  console.log(`On ${target}, with the seed ${seed}`);
  const remember = options.soak && SOAK_REMEMBER;
  const run = await Run.start({ target, seed, quick, defect, kinds, remember }, rate);
  let passed = false;
  try {
    passed = await passes(run);
  } finally {
    await run.dispose({ keepLog: !passed });
    console.log(passed ? 'Passed' : `FAILED. The workers' log is in ${run.folder}`);
    if (!passed) process.exitCode = 1;
  }
}

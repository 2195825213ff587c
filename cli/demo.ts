import { randomBytes } from 'node:crypto';
import { copyFile, mkdir, mkdtemp, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, parse, resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { ConfigError, DroverError, ignore } from '../shared/core/errors.ts';
import { count, printable } from '../shared/core/values.ts';
import { queueName } from '../shared/endpoints/queue/names.ts';
import { Worker } from '../shared/worker/worker.ts';
import { DemoWatcher, type DemoResult } from './support/demo-watcher.ts';
import type { GlobalFlags } from './support/flags.ts';
import { print } from './support/output.ts';
import { packageFile } from './support/package.ts';
import { withProgress } from './support/progress.ts';
import { openProject, type Project, withConnections } from './support/project.ts';
import { stopRequested } from './support/signals.ts';
import { portFlag } from './ui.ts';

interface DemoFlags extends GlobalFlags {
  readonly catalog?: string;
  readonly out?: string;
  readonly password?: string;
  readonly ui?: boolean;
  readonly port?: number;
}

const SERVERS: Record<string, string> = {
  memory: 'the memory broker',
  rabbitmq: 'RabbitMQ and Redis',
  activemq: 'ActiveMQ and Redis',
  bullmq: 'BullMQ',
};

export function demoCommand(program: Command): void {
  program
    .command('demo')
    .description('price a CSV file of order lines with the shipped fleet, and write an encrypted archive')
    .argument('[file]', 'with orderID, productID, unitPrice, quantity and discount (default: a sample)')
    .option('--catalog <file>', 'a CSV with productID and productName (default: a sample)')
    .option('--out <folder>', 'where the archive goes (default: out)')
    .option('--password <password>', "the archive's password (default: a new one, which is printed)")
    .addOption(
      new Option('--ui', 'keep the fleet busy in memory, and serve the web console for it').conflicts([
        'out',
        'catalog',
      ]),
    )
    .addOption(portFlag())
    .action(demo);
}

async function demo(given: string | undefined, _: unknown, command: Command): Promise<void> {
  const stop = stopRequested();
  const flags = command.optsWithGlobals<DemoFlags>();
  if (flags.ui) {
    if (given !== undefined) command.error('error: --ui makes its own orders, and takes no file');
    return (await import('./console/demo.ts')).showConsole(flags, stop);
  }
  const input = given ?? packageFile('topology/samples/orders.csv');
  if (!(await stat(input).catch(ignore))?.isFile()) throw new ConfigError(`There is no file at ${input}`);

  const statedPassword = flags.password ?? flags.set?.password ?? process.env.ORDERS_PASSWORD;
  const password = statedPassword ?? randomBytes(9).toString('hex');
  const catalog = flags.catalog ?? flags.set?.catalog ?? packageFile('topology/samples/products.csv');
  // The fleet moves what it reads, so it gets a copy.
  const inbox = await mkdtemp(join(tmpdir(), 'drover-demo-'));
  try {
    const set = {
      ...flags.set,
      inbox,
      catalog,
      password,
      ...(flags.out !== undefined && { out: flags.out }),
    };
    const fleet = packageFile('topology/fleet.ts');
    const project = await openProject({ logLevel: 'error', ...flags, fleet, set }, { memoryByDefault: true });
    const out = project.settings.get('out');
    await refuseBusyQueues(project);
    await mkdir(out, { recursive: true });
    await copyFile(input, join(inbox, `${parse(input).name.replace(/^\.+/, '') || 'orders'}.csv`));

    const where = SERVERS[project.servers.kind] ?? project.servers.kind;
    const result = await runFleet(
      project,
      stop,
      `Running ${printable(parse(input).base)} through ingest, price, catalog and archive, on ${where}`,
    );
    if (result.archive)
      await printSummary(result.archive, out, statedPassword === undefined ? password : undefined, project);
    if (result.failure)
      throw new DroverError(
        'DROVER_DEMO_FAILED',
        `${input} failed, and is left as it was: ${result.failure}`,
      );
  } finally {
    await rm(inbox, { recursive: true, force: true });
  }
}

/** Another fleet on the same queues would take some of the lines, and might write the archive somewhere else. */
async function refuseBusyQueues(project: Project): Promise<void> {
  const name = queueName(project.fleet.prefix, 'priced');
  const consumers = await withConnections(project, async ({ broker }) =>
    (await broker()).consumers({ name, type: 'quorum' }),
  );
  if (consumers) throw new ConfigError(`Another fleet is reading '${name}'. Stop it, or pass --prefix demo.`);
}

async function runFleet(project: Project, stop: Promise<void>, heading: string): Promise<DemoResult> {
  const watcher = new DemoWatcher();
  const worker = new Worker({
    ...project,
    stages: project.fleet.routes.filter(({ name }) => name !== 'upload'),
    observer: watcher,
  });
  await worker.start();
  console.error(heading);
  const result = await withProgress(
    () => watcher.progress,
    () => Promise.race([watcher.result, stop]),
  );
  console.error(`  ${watcher.progress}\n`);
  await worker.stop(result ? undefined : 1000);
  if (result) return result;
  const rest =
    project.servers.kind === 'memory'
      ? ''
      : ' Lines that were sent stay in the queues, and the next run of the fleet archives them under its own password.';
  throw new DroverError('DROVER_DEMO_FAILED', `The demo was stopped.${rest}`);
}

async function printSummary(
  { name, summary }: NonNullable<DemoResult['archive']>,
  out: string,
  madeUpPassword: string | undefined,
  { servers, fleet }: Project,
): Promise<void> {
  const path = printable(join(out, name));
  const quoted = /^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
  const prefix = fleet.prefix && ` --prefix ${fleet.prefix}`;
  const drover = resolve(packageFile('.')) === process.cwd() ? 'npx drover' : 'drover';
  const next = [
    [`7zz x ${quoted}`, 'open it with 7-Zip'],
    [`${drover} demo FILE.csv --catalog FILE.csv`, 'use your own files'],
    [`${drover} demo --ui`, 'watch it in the web console'],
    servers.kind === 'memory'
      ? [`RABBITMQ_URL=... REDIS_URL=... ${drover} demo`, 'use real brokers']
      : [`${drover} dead list price --broker ${servers.kind}${prefix}`, 'see the rejected lines'],
  ] as const;
  const width = Math.max(...next.map(([line]) => line.length));
  await print(
    [
      `${count(summary.priced)} priced, ${count(summary.rejected)} rejected, total ${summary.total}`,
      `Archive:  ${path}`,
      ...(madeUpPassword ? [`Password: ${madeUpPassword}`] : []),
      '',
      'Try next:',
      ...next.map(([line, purpose]) => `  ${line.padEnd(width)}  # ${purpose}`),
    ].join('\n'),
  );
}

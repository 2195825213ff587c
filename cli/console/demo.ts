import { mkdir, mkdtemp, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { sleep, systemClock } from '../../shared/core/clock.ts';
import { fractionOf, freshId } from '../../shared/core/ids.ts';
import { Poller } from '../../shared/core/poller.ts';
import type { Instruments } from '../../shared/worker/environment.ts';
import { Worker } from '../../shared/worker/worker.ts';
import type { GlobalFlags } from '../support/flags.ts';
import { print } from '../support/output.ts';
import { packageFile } from '../support/package.ts';
import { openProject } from '../support/project.ts';
import { serveConsole } from './server.ts';

const FILE_EVERY = 5000;
/** Dead letters and reports pile up in memory, so the orders end after about an hour. */
const MOST_FILES = 720;
const CATALOG_DELAY = 700;

/** Runs the shipped fleet in memory on made-up orders, and serves the console for it until it is told to stop. */
export async function showConsole(
  flags: GlobalFlags & { readonly port?: number },
  stop: Promise<void>,
): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), 'drover-demo-'));
  const [inbox, out] = [join(folder, 'inbox'), join(folder, 'out')];
  const set = {
    inbox,
    out,
    catalog: packageFile('topology/samples/products.csv'),
    password: freshId(),
    upload: '127.0.0.1:0',
  };
  const project = await openProject({
    logLevel: 'error',
    ...flags,
    broker: 'memory',
    fleet: packageFile('topology/fleet.ts'),
    set,
  });
  const worker = new Worker({ ...project, instruments: SLOW_CATALOG });
  let files = 0;
  const feeder = new Poller(
    { clock: systemClock, log: project.log, purpose: 'write an order file', every: FILE_EVERY },
    async () => {
      if (++files > MOST_FILES) return;
      await Promise.all([out, join(inbox, 'done')].map(keepLatest));
      await writeFile(join(folder, 'next'), ordersOf(files));
      await rename(join(folder, 'next'), join(inbox, `orders-${String(files).padStart(3, '0')}.csv`));
    },
  );
  try {
    await Promise.all([join(inbox, 'done'), out].map((path) => mkdir(path, { recursive: true })));
    await worker.start();
    const served = await serveConsole(worker.environment, { port: flags.port, allowWrites: true });
    feeder.start();
    console.error(
      'The shipped fleet is pricing made-up orders in memory, with a catalog that is slowed down. Ctrl-C ends it.',
    );
    await print(`The console is at ${served.url}`);
    await stop;
    await served.close();
  } finally {
    await feeder.stop();
    await worker.stop(1000);
    await rm(folder, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** At full speed, no queue would ever be seen with a message in it. */
const SLOW_CATALOG: Instruments = {
  step: (stage) => (_, processor) =>
    stage === 'catalog'
      ? (exchange) =>
          sleep(systemClock, CATALOG_DELAY * (0.5 + Math.random())).then(() => processor(exchange))
      : processor,
};

async function keepLatest(folder: string): Promise<void> {
  const names = (await readdir(folder)).filter((name) => name.startsWith('orders-')).sort();
  await Promise.all(names.slice(0, -10).map((name) => rm(join(folder, name))));
}

/** Some files are more than the fleet can price before the next comes. A few lines of each are wrong. */
function ordersOf(file: number): string {
  const size = [2400, 1500, 700, 1900, 500, 400][(file - 1) % 6] ?? 0;
  const lines = Array.from({ length: size }, (_, line) => {
    const pick = (what: string, choices: number): number =>
      Math.floor(fractionOf(what, `${file}/${line}`) * choices);
    const product = line % 450 === 7 ? 990 + pick('unknown', 9) : 101 + pick('product', 8);
    const quantity = line % 1100 === 30 ? 'two' : 1 + pick('quantity', 40);
    const discount = line % 2000 === 60 ? 1.5 : pick('discount', 4) / 20;
    return [
      file * 10_000 + (line >> 2),
      product,
      (1 + pick('price', 1200) / 100).toFixed(2),
      quantity,
      discount,
    ].join();
  });
  return ['orderID,productID,unitPrice,quantity,discount', ...lines, ''].join('\n');
}

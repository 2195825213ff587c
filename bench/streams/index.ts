import { equal } from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { createReadStream, existsSync, linkSync, mkdirSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { Drover } from '../../test/support/cli.ts';
import { freePorts } from '../../test/support/servers/daemon.ts';
import { startRabbitMq } from '../../test/support/servers/rabbitmq.ts';
import { until } from '../../test/support/until.ts';
import { peakMegabytes } from '../harness/measure.ts';

const SIZE = 1024 ** 3;
const LONGEST_RUN = 20 * 60_000;
const FLEET = `--fleet=${join(import.meta.dirname, 'fleet.ts')}`;

/** In capitals, so that every route's output must equal its input. */
function* rows(): Generator<string> {
  yield 'NUMBER,NAME,NOTE\n';
  for (let [number, size] = [0, 0]; size < SIZE;) {
    let block = '';
    while (block.length < 1_000_000)
      block += `${++number},KNÄCKEBRÖD,${(number * 7919).toString(36).toUpperCase().repeat(12)}\n`;
    size += Buffer.byteLength(block);
    yield block;
  }
}

async function digestOf(path: string): Promise<string> {
  const hash = createHash('sha256');
  await pipeline(createReadStream(path), hash);
  return hash.digest('hex');
}

/** A gigabyte through each kind of stream, in one `drover run`; and how soon a stage with only queues is ready. */
export async function benchStreams(): Promise<void> {
  const [rabbit, folder] = [await startRabbitMq(), mkdtempSync(join(tmpdir(), 'drover-bench-'))];
  const [input, work] = [join(folder, 'big.csv'), join(folder, 'work')];
  const [inbox, out, [port = 0]] = [join(work, 'in'), join(work, 'out'), await freePorts(1)];
  const settings = [
    `--set=inbox=${inbox}`,
    `--set=out=${out}`,
    `--set=port=${port}`,
    `--set=upload=:${port}`,
  ];
  const start = (...args: string[]) =>
    new Drover(['run', ...args, ...settings, '--admin-port=0'], { env: { RABBITMQ_URL: rabbit.url } });

  async function measure(args: string[], feed: () => Promise<string>, digest: string): Promise<object> {
    console.error(`Running ${args[0] ?? ''}...`);
    mkdirSync(inbox, { recursive: true });
    const worker = start(...args);
    try {
      await worker.logged('Ready');
      const startedAt = performance.now();
      const result = await feed();
      const [seconds, peak] = [(performance.now() - startedAt) / 1000, peakMegabytes(worker.child.pid)];
      equal(await digestOf(result), digest);
      return {
        route: args[0],
        seconds: Math.round(seconds),
        'MB/s': Math.round(statSync(input).size / 1e6 / seconds),
        'peak MB': peak,
      };
    } finally {
      await worker.stop();
      rmSync(work, { recursive: true });
    }
  }
  async function upload(): Promise<string> {
    await promisify(execFile)('curl', [
      '-fsS',
      '--noproxy',
      '*',
      '-F',
      `file=@${input}`,
      `http://127.0.0.1:${port}/orders`,
    ]);
    return join(inbox, 'big.csv');
  }
  async function drop(): Promise<string> {
    linkSync(input, join(inbox, 'big.csv'));
    await until(
      () => ['done', 'failed'].some((end) => existsSync(join(inbox, end, 'big.csv'))),
      'the file',
      LONGEST_RUN,
    );
    return join(out, 'result');
  }

  try {
    await writeFile(input, rows());
    const digest = await digestOf(input);
    const table = [await measure(['upload'], upload, digest)];
    for (const stages of [['lines'], ['csv'], ['gzip'], ['zip'], ['post', 'receive']])
      table.push(await measure([...stages, FLEET], drop, digest));
    console.table(table);
  } finally {
    await rabbit.dispose();
    rmSync(folder, { recursive: true, force: true });
  }
}

import { equal } from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream, mkdtempSync, openSync, rmSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { toRaw } from '../shared/endpoints/queue/raw.ts';
import { ROOT } from '../test/support/cli.ts';
import { startActiveMq } from '../test/support/servers/activemq.ts';
import { cleanEnv } from '../test/support/servers/daemon.ts';
import { startRabbitMq } from '../test/support/servers/rabbitmq.ts';
import { startRedis } from '../test/support/servers/redis.ts';
import { peakMegabytes } from './harness/measure.ts';

const COUNT = 100_000;
const FLEET = `--fleet=${join(ROOT, 'test/fixtures/failing.ts')}`;
const BROKERS = { RABBITMQ_URL: startRabbitMq, ACTIVEMQ_URL: startActiveMq, REDIS_URL: startRedis };

function* deadLetters(): Generator<string> {
  const headers = {
    drover_queue: 'in',
    drover_stage: 'work',
    drover_step: 'tap1',
    drover_error: 'No stock',
    drover_attempts: 5,
  };
  for (let n = 0; n < COUNT; n++) {
    const body = Buffer.from(JSON.stringify({ n, odd: n % 2, note: 'x'.repeat(1000) }));
    yield `${toRaw({ id: `m${n}`, headers, contentType: 'application/json', body })}\n`;
  }
}

async function idsIn(path: string): Promise<string[]> {
  const ids: string[] = [];
  for await (const line of createInterface(createReadStream(path)))
    ids.push((JSON.parse(line) as { id: string }).id);
  return ids;
}

/** 100,000 dead letters of 1 KB are published, browsed and replayed by the command, on each broker. */
export async function benchOperations(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'drover-bench-'));
  const [input, output] = [join(folder, 'in'), join(folder, 'out')];
  const table: Record<string, Record<string, string>> = {};
  await writeFile(input, deadLetters());
  try {
    for (const [variable, start] of Object.entries(BROKERS)) {
      console.error(`Running on ${variable}...`);
      const server = await start();
      const run = async (label: string, ...args: string[]): Promise<void> => {
        const began = performance.now();
        const child = spawn(process.execPath, [join(ROOT, 'bin/drover.js'), ...args, FLEET], {
          env: { ...cleanEnv(), [variable]: server.url },
          stdio: ['ignore', openSync(output, 'w'), 'ignore'],
        });
        let peak = 0;
        const watch = setInterval(() => (peak = peakMegabytes(child.pid) || peak), 20);
        child.on('exit', () => clearInterval(watch));
        equal((await once(child, 'exit'))[0], 0);
        if (label)
          (table[label] ??= {})[variable] = `${Math.round((performance.now() - began) / 1000)} s, ${peak} MB`;
      };
      try {
        await run('publish --raw', 'publish', 'in.dead', '--raw', '--file', input);
        await run('browse --all', 'browse', 'in.dead', '--all', '--json');
        equal((await idsIn(output)).filter((id, n) => id === `m${n}`).length, COUNT);
        await run('dead replay, all', 'dead', 'replay', 'work');
        await run('', 'publish', 'in.dead', '--raw', '--file', input);
        await run(
          'dead drop, every other one',
          'dead',
          'drop',
          'work',
          '--where',
          '${body.odd} == 1',
          '--yes',
        );
        await run('', 'browse', 'in.dead', '--all', '--json');
        equal((await idsIn(output)).filter((id, n) => id === `m${2 * n}`).length, COUNT / 2);
        await run('', 'browse', 'in', '--all', '--json');
        const replayed = await idsIn(output);
        equal(`${replayed.length} ${new Set(replayed).size}`, `${COUNT} ${COUNT}`);
      } finally {
        await server.dispose();
      }
    }
    console.table(table);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

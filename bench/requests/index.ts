import { equal } from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { ROOT } from '../../test/support/cli.ts';
import { startActiveMq } from '../../test/support/servers/activemq.ts';
import { cleanEnv } from '../../test/support/servers/daemon.ts';
import { median, percentile } from '../measure.ts';

const REQUESTS = 10_000;
/** Left out of the figures. */
const WARM_UP = 5000;
const ROUNDS = 5;

const here = (file: string): string => join(import.meta.dirname, file);
const drover = (...args: string[]) => [
  join(ROOT, 'bin/drover.js'),
  ...args,
  '--fleet',
  here('fleet.ts'),
  '--log-level=warn',
];

interface Pair {
  readonly responder: string[];
  /** It prints the time of each request, as one line of JSON. */
  readonly caller: string[];
  readonly trigger?: string[];
}

const PAIRS: Record<string, Pair> = {
  'stompit, noDelay': {
    responder: [here('by-hand.js'), 'echo'],
    caller: [here('by-hand.js'), 'ask', `${REQUESTS}`],
  },
  'drover run': {
    responder: drover('run', 'echo', '--admin-port=0'),
    caller: drover('run', 'ask', '--admin-port=0'),
    trigger: drover('publish', 'ask', `--body=${REQUESTS}`),
  },
};

/** One request of 1 KB at a time on ActiveMQ, between two processes. The pairs take turns. */
export async function benchRequests(): Promise<void> {
  const activeMq = await startActiveMq();
  const runs = new Map(Object.keys(PAIRS).map((name) => [name, [] as number[][]]));
  try {
    for (let round = 1; round <= ROUNDS; round++) {
      for (const [position, [name, pair]] of Object.entries(PAIRS).entries()) {
        const times = await measure(pair, {
          ACTIVEMQ_URL: activeMq.url,
          DROVER_PREFIX: `r${round}.${position}.`,
        });
        console.error(`Round ${round} of ${ROUNDS}: ${name}: p50 ${median(times).toFixed(3)} ms`);
        runs.get(name)?.push(times);
      }
    }
  } finally {
    await activeMq.dispose();
  }

  const medians = (name: string): number[] => (runs.get(name) ?? []).map(median);
  const rounded = (value: number): number => Number(value.toFixed(2));
  console.table(
    [...runs].map(([name, each]) => ({
      pair: name,
      'p50 ms': rounded(median(medians(name))),
      spread: `${rounded(Math.min(...medians(name)))} to ${rounded(Math.max(...medians(name)))}`,
      'p99 ms': rounded(median(each.map((times) => percentile(times, 0.99)))),
      'Drover / this': rounded(median(medians('drover run')) / median(medians(name))),
    })),
  );
}

async function measure({ responder, caller, trigger }: Pair, settings: object): Promise<number[]> {
  const env = { ...cleanEnv(), ...settings };
  if (trigger) execFileSync(process.execPath, trigger, { env });
  const start = (command: string[]) =>
    spawn(process.execPath, command, { env, stdio: ['ignore', 'pipe', 'inherit'] });
  const children = [start(responder), start(caller)] as const;
  const ended = children.map((child) => once(child, 'exit'));
  try {
    const line = once(createInterface(children[1].stdout), 'line', { signal: AbortSignal.timeout(600_000) });
    const times = JSON.parse(String((await Promise.race([line, ...ended]))[0])) as number[];
    equal(times.length, REQUESTS);
    return times.slice(WARM_UP);
  } finally {
    for (const child of children) child.kill();
    await Promise.all(ended);
  }
}

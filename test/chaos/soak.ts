import { setTimeout as pause } from 'node:timers/promises';
import { withRedis } from './redis.ts';
import type { Run } from './run.ts';

export const SOAK_REMEMBER = '1m';
/** Past `remember`, and past the time in which code is still being compiled. */
const WARM_UP = 3 * 60_000;
const FAULT_EVERY = 40_000;
const SAMPLE_EVERY = 5000;
/** How much higher a figure may end than it began. */
const MOST_GROWTH = 1.1;

type Sample = Record<string, number>;

async function sample({ scene }: Run): Promise<Sample> {
  const stages = [...scene.crew.replicas].map(({ stage }, at) => `${stage} ${at}`);
  const vitals = await scene.crew.vitals();
  return withRedis(scene.redis, async (redis) => ({
    ...Object.fromEntries(vitals.map(({ heap }, at) => [`heap of ${stages[at]}, MB`, heap / 2 ** 20])),
    ...Object.fromEntries(vitals.map(({ handles }, at) => [`handles of ${stages[at]}`, handles])),
    'Redis keys': await redis.dbsize(),
    'Redis memory, MB': Number(/used_memory:(\d+)/.exec(await redis.info('memory'))![1]) / 2 ** 20,
  }));
}

/** Compares the median of each figure in the first and the last third of the samples. */
export function trendsOf(samples: readonly Sample[]) {
  const third = Math.ceil(samples.length / 3);
  return Object.keys(samples[0]!).map((figure) => {
    const [early = NaN, late = NaN] = [samples.slice(0, third), samples.slice(-third)].map((part) => {
      const sorted = part.map((each) => each[figure]!).sort((first, second) => first - second);
      return Number(sorted[sorted.length >> 1]!.toFixed(1));
    });
    return { figure, early, late, flat: late <= early * MOST_GROWTH };
  });
}

/** The same worker processes run throughout, while their servers and links fail now and then. */
export async function soak(run: Run, duration: number) {
  const began = Date.now();
  const samples: Sample[] = [];
  for (let faultAt = began + FAULT_EVERY; Date.now() < began + duration;) {
    await pause(SAMPLE_EVERY);
    if (Date.now() > began + Math.min(WARM_UP, duration / 2)) samples.push(await sample(run));
    if (Date.now() < faultAt) continue;
    await run.strike();
    faultAt = Date.now() + FAULT_EVERY;
  }
  return trendsOf(samples);
}

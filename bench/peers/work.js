// What every program under measurement does to a message, Drover included.
import { performance } from 'node:perf_hooks';

export const { DROVER_PREFIX: prefix = '' } = process.env;

/** The most unacknowledged messages, which is Drover's default. */
export const PREFETCH = 500;

let count = 0;

/** Changes a field, and reports its progress. No relay is further ahead of its confirms than its prefetch. */
export function change(order) {
  if (++count === 1 || count % 500 === 0) console.log(`relayed ${count}`);
  return { ...order, status: 'seen' };
}

export const question = (number) => ({ number, padding: 'x'.repeat(980), askedAt: performance.now() });

/** Times the answers. The first half warms up, and then it prints the figures of the second. */
export function stopwatch(requests) {
  const times = [];
  return (asked, reply) => {
    if (reply.number !== asked.number || reply.padding !== asked.padding)
      throw new Error('The wrong reply came');
    const answered = times.push(performance.now() - asked.askedAt);
    if (answered === requests / 2) console.log('warm');
    if (answered === requests) console.log(`times ${JSON.stringify(times.slice(requests / 2))}`);
  };
}

/** Keeps `atOnce` requests on their way. */
export async function askAll(ask) {
  const [requests, atOnce] = [Number(process.env.BENCH_REQUESTS), Number(process.env.BENCH_WIDTH)];
  const answered = stopwatch(requests);
  let next = 0;
  async function loop() {
    while (next < requests) {
      const asked = question(next++);
      answered(asked, await ask(asked));
    }
  }
  await Promise.all(Array.from({ length: atOnce }, loop));
}

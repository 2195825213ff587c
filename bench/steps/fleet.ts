import { setImmediate as nextTurn } from 'node:timers/promises';
import { fleet, type Route, route, scheme } from 'drover';

const count = Number(process.env.BENCH_COUNT);
let sum = 0;

/** Ten steps: nine add one, and the last adds the result up. */
export function tenSteps(from: Route<number>) {
  let steps = from;
  for (let step = 0; step < 9; step++) steps = steps.map(({ body }) => body + 1);
  return steps.tap(({ body }) => void (sum += body));
}

/** One message at a time, twice over: the first pass warms up. */
export async function passes(give: (number: number) => Promise<unknown>): Promise<void> {
  for (const pass of ['warm', 'done']) {
    sum = 0;
    for (let number = 0; number < count; number++) {
      await give(number);
      if (number % 1000 === 0) await nextTurn();
    }
    console.log(`${pass} ${sum}`);
  }
}

const numbers = scheme('numbers', {
  source(_, deliver) {
    void passes((number) => deliver({ id: `${number}`, body: number }));
    return () => undefined;
  },
});

export default fleet({
  name: 'bench',
  schemes: [numbers],
  routes: [tenSteps(route('sourced').from<number>('numbers:all'))],
});

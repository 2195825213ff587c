// Short runs. `npm run chaos` makes the long ones.
import { describe, expect, it, onTestFinished } from 'vitest';
import { until } from '../support/until.ts';
import { Checker } from './checker.ts';
import { Run, type Setup } from './run.ts';
import { trendsOf } from './soak.ts';

const NONE = { lost: [], countedTwice: [], changed: [], wronglyDead: [], stuck: [] };

/** Each kind of fault once. */
async function runOnce(setup: Omit<Setup, 'seed'>, before?: (run: Run) => Promise<void>) {
  const run = await Run.start({ seed: 1, quick: true, ...setup }, 400);
  onTestFinished(() => run.dispose());
  for (let left = setup.kinds.length; left > 0; left--) await run.strike();
  await before?.(run);
  return { ...(await run.finish()), recoveries: run.recoveries };
}

it.each<Pick<Setup, 'target' | 'kinds'>>([
  {
    target: 'rabbitmq',
    kinds: ['kill-broker', 'kill-redis', 'kill-fleet', 'pause-worker', 'scale', 'delay'],
  },
  { target: 'activemq', kinds: ['kill-broker', 'kill-in-outage', 'cut-redis', 'freeze'] },
  { target: 'bullmq', kinds: ['restart-broker', 'kill-worker', 'cut-broker', 'pause-worker'] },
])('on $target, every input is accounted for through $kinds', { timeout: 400_000 }, async (setup) => {
  const { breaches, recoveries } = await runOnce(setup);
  expect(breaches).toEqual({ ...NONE, mishaps: [] });
  expect(recoveries.filter(({ resumed, caughtUp }) => resumed + caughtUp === Infinity)).toEqual([]);
});

describe('the checker', () => {
  it('finds messages lost when they are acknowledged before their outputs are confirmed', async () => {
    const { breaches } = await runOnce(
      { target: 'bullmq', defect: 'early-ack', kinds: [], patience: 4000 },
      // With nobody to answer, `sort` is sure to be holding messages when it is killed.
      async ({ scene: { crew }, traffic }) => {
        const kill = (stage: string) => Promise.all(crew.of(stage).map((each) => crew.end(each, 'SIGKILL')));
        await kill('lookup');
        await until(async () => (await traffic.call((client) => client.depth('lookup')))! > 20);
        await kill('sort');
        for (const stage of ['lookup', 'sort']) crew.add(stage);
      },
    );
    expect(breaches.lost.length).toBeGreaterThan(0);
  });

  it('finds messages counted twice when the duplicate check is off, and stuck when a stage has gone', async () => {
    const { breaches } = await runOnce(
      { target: 'bullmq', defect: 'no-duplicate-check', kinds: [], patience: 4000 },
      async ({ scene: { crew }, traffic }) => {
        await crew.end(crew.of('split')[0]!, 'SIGTERM');
        await until(async () => (await traffic.call((client) => client.depth('orders')))! > 2);
      },
    );
    expect(breaches.countedTwice[0]).toMatch(/^counted \d+, again in/);
    expect(breaches.stuck[0]).toMatch(/^orders: /);
  });

  it('finds an output that changed, a batch that is untrue, and a message that is wrongly dead', () => {
    const checker = new Checker();
    for (const n of [1, 2, 199]) checker.expect(n);
    const show = (queue: string, id: string, body: unknown, headers = {}) =>
      checker.observe(queue, { id, headers, text: JSON.stringify(body) });
    for (const takenAt of [5, 5, 6]) show('groups', 'g', [{ n: 1, fate: 'plain', takenAt }]);
    show('in.dead', 'd', { n: 2, fate: 'plain' }, { drover_error: 'Why' });
    const parts = [{ index: 0, body: { n: 199, index: 0, fate: 'plain' } }];
    show('batches', 'b', { parts, failed: [], dropped: [1], missing: [], completedBy: 'batch' });

    expect([checker.repeats, checker.verdict([])]).toEqual([
      1,
      {
        ...NONE,
        changed: [
          'g in groups came again with other contents',
          'b in batches is not the whole and true batch of 199',
        ],
        wronglyDead: ['dead 2 in in.dead: Why'],
      },
    ]);
  });

  it('tells a figure that grows from one that only varies', () => {
    const samples = [0, 1, 2, 3, 4, 5, 6, 7, 8].map((at) => ({ grows: 30 + at, varies: 30 + (at % 3) * 5 }));
    expect(trendsOf(samples).map(({ flat }) => flat)).toEqual([false, true]);
  });
});

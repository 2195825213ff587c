import { type Duration, requireDuration } from '../../core/duration.ts';
import { ConfigError, ignore } from '../../core/errors.ts';
import { suggest } from '../../core/options.ts';
import { plural } from '../../core/values.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { failure } from '../report.ts';
import type { TestFleetOptions } from '../rig.ts';
import { TestFleet } from '../test-fleet.ts';
import type { Simulation } from './crashing-crew.ts';
import {
  type Chance,
  exactPlan,
  FAULT_KINDS,
  type FaultKind,
  Faults,
  type Plan,
  seededPlan,
} from './faults.ts';

/** Which runs `simulate` makes. One seed always gives the same faults. */
export interface SimulationOptions extends Omit<TestFleetOptions, 'broker' | 'env'> {
  /** How many runs, with the seeds from 1. The default is 100. */
  readonly seeds?: number;
  /** Only this one, to repeat a failure. */
  readonly seed?: number;
  /** In place of seeds: one run for each moment at which a stage can crash. */
  readonly everyCrash?: boolean;
  /** The kinds that seeds choose from. The default is all. */
  readonly faults?: readonly FaultKind[];
  /** Of each stage. The default is 1. */
  readonly replicas?: number;
  /** How far waiting for the fleet moves the clock after a crash. The default is 5s more than the stage's longest lease. */
  readonly recovery?: Duration;
}

/** How much was tried. */
export interface SimulationSummary {
  readonly runs: number;
  readonly faults: Readonly<Record<FaultKind, number>>;
}

interface Outcome {
  readonly faults: Faults;
  readonly failed?: { readonly error: unknown } | undefined;
}

/**
 * Runs a test many times, with deliveries repeated and reordered and stages crashed. The test starts its fleet, and need
 * not stop it. At the first failure, it drops the faults that the failure does not need, and throws the seed and the story.
 */
export async function simulate(
  fleet: Fleet,
  test: (t: TestFleet) => Promise<unknown>,
  options: SimulationOptions = {},
): Promise<SimulationSummary> {
  const {
    seeds = 100,
    seed,
    everyCrash,
    faults: kinds = FAULT_KINDS,
    replicas = 1,
    recovery,
    ...rest
  } = options;
  const odd = kinds.find((kind) => !FAULT_KINDS.includes(kind));
  if (odd) throw new ConfigError(`There is no fault '${odd}'. ${suggest(odd, FAULT_KINDS)}`);
  if (![seeds, replicas].every((count) => Number.isSafeInteger(count) && count >= 1))
    throw new ConfigError('seeds and replicas must be whole numbers, 1 or more');

  let stableIds: ReadonlySet<string> = new Set();
  async function run(plan: Plan): Promise<Outcome> {
    const faults = new Faults(plan, stableIds);
    const simulation: Simulation = {
      faults,
      replicas,
      recovery: recovery === undefined ? undefined : requireDuration(recovery),
      corpses: [],
    };
    const t = new TestFleet(fleet, { ...rest, broker: 'memory' }, simulation);
    try {
      await test(t);
      await t.playOut();
      await t.stop();
      return { faults };
    } catch (error) {
      await t.stop().catch(ignore);
      return { faults, failed: { error } };
    } finally {
      await Promise.all(simulation.corpses.map((stage) => stage.close()));
    }
  }
  async function runCalmly(): Promise<Outcome> {
    const outcome = await run(() => false);
    if (outcome.failed) throw outcome.failed.error;
    return outcome;
  }

  // An id that is random in each run is never seen again, so all of the first run's can count as stable.
  stableIds = (await runCalmly()).faults.ids;
  const calm = await runCalmly();
  const { chances } = calm.faults;
  const trials = everyCrash ? crashTrials(chances) : seededTrials(seed, seeds, kinds, chances);
  const counts = { crash: 0, duplicate: 0, reorder: 0 };
  for (const { plan, name, repeat } of trials) {
    const outcome = await run(plan);
    if (outcome.failed) throw explain(await shrink(outcome, run), name, repeat);
    for (const { kind } of outcome.faults.happened) counts[kind]++;
  }
  if (seed === undefined && counts.crash + counts.duplicate + counts.reorder === 0)
    throw failure(
      'The simulation made no fault, so it has shown nothing. Does the test send a message to a stage? A direct: route runs in the test itself, which never crashes',
    );
  return { runs: trials.length, faults: counts };
}

function crashTrials(chances: readonly Chance[]) {
  const crashes = chances.filter(({ kind }) => kind === 'crash');
  return crashes.map((crash, at) => ({
    plan: exactPlan([crash]),
    name: `crash ${at + 1} of ${crashes.length}`,
    repeat: '{ everyCrash: true }',
  }));
}

function seededTrials(
  only: number | undefined,
  count: number,
  kinds: readonly FaultKind[],
  chances: readonly Chance[],
) {
  const seeds = only === undefined ? Array.from({ length: count }, (_, at) => at + 1) : [only];
  return seeds.map((seed) => ({
    plan: seededPlan(seed, kinds, chances),
    name: `seed ${seed}`,
    repeat: `{ seed: ${seed} }`,
  }));
}

/** Leaves out one fault at a time, until none can be spared. */
async function shrink(first: Outcome, run: (plan: Plan) => Promise<Outcome>): Promise<Outcome> {
  let smallest = first;
  for (let at = smallest.faults.happened.length - 1; at >= 0; at--) {
    const fewer = await run(exactPlan(smallest.faults.happened.toSpliced(at, 1)));
    if (fewer.failed) [smallest, at] = [fewer, fewer.faults.happened.length];
  }
  return smallest;
}

function explain({ faults, failed }: Outcome, name: string, repeat: string): Error {
  const cause = failed?.error;
  const { happened, story } = faults;
  const heading =
    happened.length > 0
      ? `The test fails at ${name}, with ${plural(happened.length, 'fault')}. Repeat it with ${repeat}.`
      : 'The test has failed with no fault, though it passed before. Does it keep something from one run to the next?';
  const text = [heading, story.join('\n'), cause instanceof Error ? cause.message : String(cause)];
  return Object.assign(failure(text.filter(Boolean).join('\n\n')), { cause });
}

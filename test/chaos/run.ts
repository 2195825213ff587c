import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { until } from '../support/until.ts';
import { Checker } from './checker.ts';
import { Crew } from './crew.ts';
import { type FaultName, FAULTS, type Scene, schedule, seededPick } from './faults.ts';
import { groupsIn, withRedis } from './redis.ts';
import { type Target, TARGETS } from './services.ts';
import { Stopwatch } from './stopwatch.ts';
import { Traffic } from './traffic.ts';
import { STAGES, WORKING_QUEUES } from './workload.ts';

export interface Setup {
  readonly target: Target;
  readonly seed: number;
  readonly kinds: readonly FaultName[];
  /** Leases, locks and heartbeats of a second or two, so that a fault can outlast them soon. */
  readonly quick?: boolean | undefined;
  readonly remember?: string;
  readonly defect?: string | undefined;
  /** How long the fleet may take over a backlog, or show no progress at the end. */
  readonly patience?: number;
}

export interface Recovery {
  readonly fault: string;
  readonly kind: FaultName;
  /** In seconds from the fault's end, as the stopwatch has it. Infinity if the fleet did not recover. */
  readonly resumed: number;
  /** Until every input that had been sent by then had come out. No later fault can free what this one has left stuck. */
  readonly caughtUp: number;
}

/** One fleet under load, on servers of its own. */
export class Run {
  readonly recoveries: Recovery[] = [];
  readonly traffic: Traffic;
  private readonly checker = new Checker();
  private stopwatch = new Stopwatch();
  private readonly upcoming: Generator<FaultName, never>;
  private readonly patience: number;

  private constructor(
    readonly scene: Scene,
    readonly folder: string,
    { kinds, patience = 90_000 }: Setup,
  ) {
    this.traffic = new Traffic(() => scene.broker.connect(), {
      expect: (n) => this.checker.expect(n),
      observe: (queue, message) =>
        [this.checker, this.stopwatch].forEach((each) => each.observe(queue, message)),
    });
    this.upcoming = schedule(kinds, scene.pick);
    this.patience = patience;
  }

  /** `rate` is in messages a second. */
  static async start(setup: Setup, rate: number): Promise<Run> {
    const { quick, seed } = setup;
    const { broker, redis } = await TARGETS[setup.target](quick ? '?heartbeat=1' : '');
    const folder = mkdtempSync(join(tmpdir(), 'drover-chaos-'));
    const crew = new Crew(
      { ...broker.env, ...redis.env, ...environmentOf(setup) },
      join(folder, 'workers.log'),
    );
    for (const stage of [...Object.keys(STAGES), ...(quick ? [] : ['sort', 'tally', 'join'])])
      crew.add(stage);
    await until(() => crew.allReady(), `the workers, which log to ${folder}`);

    const scene = { crew, broker, redis, longPause: quick ? 3000 : 25_000, pick: seededPick(seed) };
    const run = new Run(scene, folder, setup);
    run.traffic.start(rate);
    await run.timeRecovery();
    // RabbitMQ 3.10 can be left with a broken queue if it is killed just after making one.
    if ('RABBITMQ_URL' in broker.env) await pause(3000);
    return run;
  }

  /** Makes the next fault of the schedule, and waits for the fleet to recover. */
  async strike(): Promise<Recovery> {
    const { crew, pick } = this.scene;
    await pause(pick([0, 200, 500, 1000]));
    const kind = this.upcoming.next().value;
    crew.note(`Begins: ${kind}`);
    const fault = await FAULTS[kind](this.scene);
    crew.note(`Is over: ${fault}`);

    const recovery = { fault, kind, ...(await this.timeRecovery()) };
    this.recoveries.push(recovery);
    return recovery;
  }

  /** Stops sending, lets the fleet finish, stops it, and accounts for every input. */
  async finish() {
    const { checker, traffic, scene } = this;
    await traffic.stop();
    await this.whileShrinking(async () => checker.outstanding + (await this.held()));
    await scene.crew.endAll('SIGTERM');

    const leftovers = await withRedis(scene.redis, groupsIn);
    for (const place of WORKING_QUEUES) {
      await traffic.call(async (client) => {
        const due = leftovers.length + (await client.depth(place));
        await client.consume(place, ({ text }) => leftovers.push({ place, text }));
        await until(() => leftovers.length >= due);
      });
    }
    const breaches = { ...checker.verdict(leftovers), mishaps: scene.crew.mishaps };
    return { sent: traffic.sent, repeats: checker.repeats, breaches };
  }

  async dispose({ keepLog = false } = {}): Promise<void> {
    const { crew, broker, redis } = this.scene;
    await Promise.all([crew.dispose(), this.traffic.close()]);
    for (const service of new Set([broker, redis])) await service.dispose();
    if (!keepLog) rmSync(this.folder, { recursive: true });
  }

  private async timeRecovery(): Promise<Pick<Recovery, 'resumed' | 'caughtUp'>> {
    const [stopwatch, sent] = [(this.stopwatch = new Stopwatch()), this.traffic.sent];
    const times = { resumed: Infinity, caughtUp: Infinity };
    const caughtUp = until(() => this.checker.isDoneUpTo(sent), 'the backlog', this.patience).then(
      () => (times.caughtUp = stopwatch.elapsed),
    );
    const resumed = until(() => this.scene.crew.allReady()).then(async () => {
      stopwatch.markReady();
      await until(() => stopwatch.resumed >= 0);
      times.resumed = stopwatch.resumed;
    });
    // The fleet must resume without a member that is down. RabbitMQ 3.10 may need it back to hand on retries.
    const restored = Promise.allSettled([resumed]).then(async () => {
      for (const service of [this.scene.broker, this.scene.redis]) await service.restore();
    });
    await Promise.all([Promise.allSettled([caughtUp]), restored]);
    return times;
  }

  /** How many messages and groups the fleet has yet to finish. */
  private async held(): Promise<number> {
    let count = (await withRedis(this.scene.redis, groupsIn)).length;
    for (const queue of WORKING_QUEUES)
      count += (await this.traffic.call((client) => client.depth(queue))) ?? 0;
    return count;
  }

  /** Waits for the figure to stay at zero, for as long as it keeps falling. */
  private async whileShrinking(figure: () => Promise<number>): Promise<void> {
    for (let least = Infinity, since = Date.now(), zeros = 0; zeros < 3;) {
      await pause(250);
      const now = await figure();
      zeros = now === 0 ? zeros + 1 : 0;
      if (now < least) [least, since] = [now, Date.now()];
      if (Date.now() - since > this.patience) return;
    }
  }
}

function environmentOf({ quick, remember, defect }: Setup) {
  return {
    ...(quick && { CHAOS_LEASE: '2s', BULLMQ_LOCK_DURATION: '2s' }),
    ...(remember && { CHAOS_REMEMBER: remember }),
    ...(defect && { CHAOS_DEFECT: defect }),
  };
}

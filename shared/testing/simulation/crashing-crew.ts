import { toMilliseconds } from '../../core/duration.ts';
import { deferred } from '../../core/maybe-async.ts';
import { type RouteDefinition, type Step, type StepKind, stepsOf } from '../../core/steps.ts';
import { locate } from '../../endpoints/uri.ts';
import { selectStages, startsByItself } from '../../fleet/fleet.ts';
import type { Stage } from '../../worker/stage.ts';
import { Worker, type WorkerOptions } from '../../worker/worker.ts';
import type { Crew } from '../crew.ts';
import type { Faults } from './faults.ts';
import { Mortal } from './mortal.ts';

export interface Simulation {
  readonly faults: Faults;
  readonly replicas: number;
  /** Their resources must be closed, but only once the run has been judged: a crash flushes nothing. */
  readonly corpses: Stage[];
  /** How far the clock must move after a crash, for the dead process's leases to run out. */
  readonly recovery: number | undefined;
}

const USUAL_LEASE = 10_000;
/** For the next holder to notice, and for a retry that waited for the lease. */
const AFTER_LEASE = 5000;

const LEASING = new Set<StepKind>([
  'aggregate',
  'gather',
  'resequence',
  'throttle',
  'idempotent',
  'idempotentBlock',
  'pollEnrich',
]);

/** A process for each replica of each stage, which is started again when it crashes. */
export class CrashingCrew implements Crew {
  readonly home: Worker;
  recoveredAt = 0;
  private readonly living = new Map<Worker, RouteDefinition>();
  private readonly held: (() => void)[] = [];
  private readonly starting = new Set<Worker>();

  constructor(
    private readonly options: WorkerOptions & Required<Pick<WorkerOptions, 'clock' | 'instruments'>>,
    private readonly simulation: Simulation,
    private readonly onError: (error: unknown) => void,
  ) {
    this.home = this.spawn('the test', options.fleet.localRoutes);
  }

  get stages(): Stage[] {
    return [this.home, ...this.living.keys()].flatMap(({ stages }) => stages);
  }

  get underWay(): string | undefined {
    // One that is trying a suspect first is as busy as that unit is.
    const waitedFor = [...this.starting].some(({ stages }) => stages.every(({ inFlight }) => inFlight === 0));
    return waitedFor ? 'a stage to start again' : undefined;
  }

  async start(): Promise<void> {
    const { fleet, settings } = this.options;
    await this.home.start();
    for (const route of fleet.routes) if (startsByItself(route, settings)) await this.startRoute(route.name);
  }

  async startRoute(name: string): Promise<void> {
    for (const route of selectStages(this.options.fleet, [name])) {
      while (this.replicasOf(route).length < this.simulation.replicas) await this.launch(route);
    }
  }

  async stopRoute(name: string): Promise<void> {
    for (const worker of selectStages(this.options.fleet, [name]).flatMap((route) =>
      this.replicasOf(route),
    )) {
      // A stop that a crash cut short would never end.
      this.simulation.faults.pause(true);
      await worker.stop();
      this.simulation.faults.pause(false);
      this.living.delete(worker);
    }
  }

  release(): boolean {
    const next = this.held.pop();
    next?.();
    return next !== undefined;
  }

  async stop(): Promise<void> {
    this.simulation.faults.pause(true);
    await Promise.all([this.home, ...this.living.keys()].map((worker) => worker.stop(0)));
  }

  private replicasOf(route: RouteDefinition): Worker[] {
    return [...this.living].flatMap(([worker, its]) => (its === route ? worker : []));
  }

  private async launch(route: RouteDefinition): Promise<void> {
    const death = deferred();
    const worker: Worker = this.spawn(route.name, [route], () => {
      death.resolve();
      this.bury(worker, route);
    });
    this.living.set(worker, route);
    this.starting.add(worker);
    await Promise.race([worker.start(), death.promise]).finally(() => this.starting.delete(worker));
  }

  private bury(worker: Worker, route: RouteDefinition): void {
    const { graph } = worker.environment;
    this.living.delete(worker);
    this.simulation.corpses.push(...worker.stages);
    const steps = graph.withLocalRoutes([route]).flatMap(stepsOf);
    if (!graph.queueReadBy(route) || steps.some(({ kind }) => LEASING.has(kind)))
      this.recoveredAt = Math.max(
        this.recoveredAt,
        this.options.clock.now() +
          (this.simulation.recovery ?? this.longestLease(route, steps) + AFTER_LEASE),
      );
    this.launch(route).catch(this.onError);
  }

  private longestLease({ from }: RouteDefinition, steps: readonly Step[]): number {
    const { settings } = this.options;
    const options = [
      locate(from, settings).options(),
      ...steps.map((step) => ('options' in step ? step.options : {})),
    ];
    const leases = options.map((each) =>
      'lease' in each ? toMilliseconds(settings.fill(String(each.lease))) : undefined,
    );
    return Math.max(...leases.map((lease) => lease ?? USUAL_LEASE));
  }

  private spawn(name: string, stages: readonly RouteDefinition[], onCrash?: () => void): Worker {
    const { clock, log, servers, instruments, observer } = this.options;
    const mortal = new Mortal(name, {
      onCrash,
      faults: this.simulation.faults,
      holdBack: (release) => this.held.push(release),
      running: () => worker.stages.flatMap(({ units }) => units.map(({ id }) => id)),
    });
    const worker: Worker = new Worker({
      ...this.options,
      stages,
      clock: mortal.clock(clock),
      log: mortal.log(log),
      servers: mortal.servers(servers),
      instruments: mortal.instruments(instruments),
      observer: {
        started: (...args) => mortal.dead || observer?.started?.(...args),
        settled: (settlement) => mortal.dead || observer?.settled(settlement),
      },
    });
    return worker;
  }
}

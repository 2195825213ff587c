import { type Clock, systemClock, within } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import { DEFAULT_DRAIN_TIMEOUT } from '../core/deployment.ts';
import { formatDuration } from '../core/duration.ts';
import { ConfigError, ignore } from '../core/errors.ts';
import { loadLimits } from '../core/limits.ts';
import type { Settings } from '../core/settings.ts';
import { Sharing } from '../core/sharing.ts';
import type { RouteDefinition } from '../core/steps.ts';
import { Receivers } from '../endpoints/local/receivers.ts';
import { BatchPlan } from '../fleet/batch-plan.ts';
import { Connections } from '../fleet/connections.ts';
import { type Fleet, selectStages, stagesToStart } from '../fleet/fleet.ts';
import { FleetGraph } from '../fleet/graph.ts';
import type { Servers } from '../fleet/servers.ts';
import { checkSettings } from '../fleet/settings-check.ts';
import type { Environment, Instruments } from './environment.ts';
import type { Observer } from './observer.ts';
import { hideSecrets, maskedLog } from './secrets.ts';
import { Stage } from './stage.ts';

export interface WorkerOptions {
  readonly fleet: Fleet;
  /** The fleet's routes that this process starts with. By default, all that start by themselves. */
  readonly stages?: readonly RouteDefinition[] | undefined;
  readonly settings: Settings;
  readonly servers: Servers;
  readonly log: Logger;
  readonly clock?: Clock;
  readonly observer?: Observer | undefined;
  readonly instruments?: Instruments;
  /** Logs every step. */
  readonly trace?: boolean | undefined;
  /** How long to keep trying a server that is away at the start. */
  readonly connectTimeout?: number | undefined;
  /** How long one call to a server may take. */
  readonly callTimeout?: number;
}

const HAND_BACK_TIMEOUT = 2000;

/** The stages of one process, and their connections. */
export class Worker {
  readonly connections: Connections;
  readonly environment: Environment;
  private readonly current = new Map<RouteDefinition, Stage>();
  /** Those that are starting or stopping on their own, which says nothing of the others' readiness. */
  private readonly changing = new Set<RouteDefinition>();
  private readonly first: readonly RouteDefinition[];
  private lastChange: Promise<unknown> = Promise.resolve();
  private stopping: Promise<void> | undefined;
  private started = false;

  /** Throws if the fleet's batches or priorities cannot work, or a limit is wrongly set. */
  constructor(private readonly options: WorkerOptions) {
    loadLimits();
    const { fleet, settings, observer, clock = systemClock, trace = false, instruments = {} } = options;
    const hasSecrets = fleet.settings.some(({ secret }) => secret);
    const log = hasSecrets ? maskedLog(options.log, (text) => settings.mask(text)) : options.log;
    const graph = new FleetGraph(fleet, settings, options.servers.kind);
    graph.checkPriorities();
    const connections = (this.connections = new Connections({ ...options, log, clock }));
    const receivers = new Receivers([...graph.local.byName.keys()]);
    this.environment = {
      graph,
      plan: new BatchPlan(graph),
      connections,
      receivers,
      sharing: new Sharing(),
      clock,
      log,
      observer,
      trace,
      instruments,
    };
    const all = () => [
      ...(fleet.routes.length > 0 ? stagesToStart(fleet, ['*'], settings) : []),
      ...fleet.localRoutes,
    ];
    this.first = graph.withLocalRoutes(options.stages ?? all());
    for (const route of this.first) this.current.set(route, new Stage(route, this.environment));
  }

  get stages(): Stage[] {
    return [...this.current.values()];
  }

  /** Every connection is up, and every source is taking work. */
  get ready(): boolean {
    const taking = this.stages.every(({ ready, route }) => ready || this.changing.has(route));
    return this.started && !this.stopping && this.connections.connected && taking;
  }

  /** No stage takes work until all have passed their checks. If it fails, nothing is left open. */
  async start(): Promise<void> {
    try {
      await (this.lastChange = this.openAndStart(this.first));
      this.started = true;
    } catch (error) {
      if (this.stopping) return;
      await this.stop(0);
      throw error;
    }
  }

  /** Does nothing for a route that runs. If it fails, the others go on. */
  startRoute(name: string): Promise<void> {
    return this.change(name, async (routes) => {
      const fresh = this.environment.graph
        .withLocalRoutes(routes)
        .filter((route) => !this.current.has(route));
      for (const route of fresh) this.changing.add(route);
      for (const route of fresh) this.current.set(route, new Stage(route, this.environment));
      try {
        await this.openAndStart(fresh);
      } catch (error) {
        await this.retire(fresh);
        throw error;
      }
    });
  }

  /** Resolves when the route has finished the work that it had taken. */
  stopRoute(name: string): Promise<void> {
    return this.change(name, (routes) => this.retire(routes));
  }

  /** Takes no more work and finishes what it has. What is still running at the timeout goes back to its source. */
  stop(timeout = DEFAULT_DRAIN_TIMEOUT): Promise<void> {
    return (this.stopping ??= this.drainAndClose(timeout));
  }

  /** One change at a time, in the order of asking. */
  private change(name: string, make: (routes: RouteDefinition[]) => Promise<void>): Promise<void> {
    const change = this.lastChange.catch(ignore).then(async () => {
      if (this.stopping) throw new ConfigError('The fleet has been stopped');
      await make(selectStages(this.options.fleet, [name])).finally(() => this.changing.clear());
    });
    return (this.lastChange = change);
  }

  private stagesOf(routes: readonly RouteDefinition[]): Stage[] {
    return routes.flatMap((route) => this.current.get(route) ?? []);
  }

  private async openAndStart(routes: readonly RouteDefinition[]): Promise<void> {
    const { fleet, settings } = this.options;
    const stages = this.stagesOf(routes);
    try {
      checkSettings(fleet, routes, settings);
      for (const stage of stages) await stage.open();
      // Those that are called go first.
      for (const local of [true, false]) {
        const wave = stages.filter(({ route }) => fleet.localRoutes.includes(route) === local);
        if (!this.stopping) await Promise.all(wave.map((stage) => stage.start()));
      }
    } catch (error) {
      throw hideSecrets(error, settings);
    }
  }

  private async retire(routes: readonly RouteDefinition[]): Promise<void> {
    for (const route of routes) this.changing.add(route);
    await this.drain(routes);
    for (const stage of this.stagesOf(routes)) {
      this.current.delete(stage.route);
      await stage.close();
    }
  }

  // In real time: whoever sent the signal does not follow the injected clock.
  private async drainAndClose(timeout: number): Promise<void> {
    const { stages } = this;
    const drained = this.drain([...this.current.keys()]);
    if (!(await within(systemClock, timeout, drained))) {
      const unfinished = stages.reduce((sum, { inFlight }) => sum + inFlight, 0);
      if (unfinished > 0)
        this.environment.log.warn(
          `Handing back ${unfinished} units of work that did not finish in ${formatDuration(timeout)}`,
        );
      for (const stage of stages) stage.interrupt();
      await within(systemClock, HAND_BACK_TIMEOUT, drained);
    }
    await this.connections.close();
    await within(systemClock, HAND_BACK_TIMEOUT, Promise.all(stages.map((stage) => stage.close())));
  }

  /** What a wave has left in `seda:` is finished before the stages that it may ask are stopped. */
  private async drain(routes: readonly RouteDefinition[]): Promise<void> {
    const { graph, receivers } = this.environment;
    const local = routes.filter((route) => graph.fleet.localRoutes.includes(route));
    const waves = [...graph.stopOrder(routes.filter((route) => !local.includes(route))), local];
    for (const [at, wave] of waves.entries()) {
      await Promise.all(this.stagesOf(wave).map((stage) => stage.drain()));
      // One that a later wave feeds would not be empty until that has stopped.
      const stillFed = graph.withLocalRoutes(waves.slice(at + 1, -1).flat());
      const quiet = [...graph.local.byName].flatMap(([name, route]) =>
        stillFed.includes(route) ? [] : name,
      );
      if (this.stopping) await receivers.emptied(quiet);
    }
  }
}

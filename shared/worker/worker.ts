import { type Clock, systemClock, within } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import { DEFAULT_DRAIN_TIMEOUT } from '../core/deployment.ts';
import { formatDuration } from '../core/duration.ts';
import type { Settings } from '../core/settings.ts';
import type { RouteDefinition } from '../core/steps.ts';
import { BatchPlan } from '../fleet/batch-plan.ts';
import { Connections } from '../fleet/connections.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { FleetGraph } from '../fleet/graph.ts';
import type { Servers } from '../fleet/servers.ts';
import type { Observer } from './observer.ts';
import { Stage } from './stage.ts';

export interface WorkerOptions {
  readonly fleet: Fleet;
  /** The fleet's routes that this process runs. All of them by default. */
  readonly stages?: readonly RouteDefinition[];
  readonly settings: Settings;
  readonly servers: Servers;
  readonly log: Logger;
  readonly clock?: Clock;
  readonly observer?: Observer;
  /** How long to keep trying a server that is away at the start. */
  readonly connectTimeout?: number;
  /** How long one call to a server may take. */
  readonly callTimeout?: number;
}

const HAND_BACK_TIMEOUT = 2000;

/** The stages of one process, and their connections. */
export class Worker {
  readonly stages: readonly Stage[];
  readonly connections: Connections;
  private readonly graph: FleetGraph;
  private stopping: Promise<void> | undefined;
  private started = false;

  /** Throws if the fleet's batches or priorities cannot work. */
  constructor(private readonly options: WorkerOptions) {
    const { fleet, settings, log, observer, clock = systemClock, stages = fleet.routes } = options;
    const graph = (this.graph = new FleetGraph(fleet, settings, options.servers.kind));
    graph.checkPriorities();
    const connections = (this.connections = new Connections({ ...options, clock }));
    const environment = { graph, plan: new BatchPlan(graph), connections, clock, log, observer };
    this.stages = stages.map((route) => new Stage(route, environment));
  }

  /** Every connection is up, and every source is taking work. */
  get ready(): boolean {
    return (
      this.started && !this.stopping && this.connections.connected && this.stages.every(({ ready }) => ready)
    );
  }

  /** No stage takes work until all have passed their checks. If it fails, nothing is left open. */
  async start(): Promise<void> {
    try {
      await this.openAndStart();
      this.started = true;
    } catch (error) {
      if (this.stopping) return;
      await this.stop(0);
      throw error;
    }
  }

  /** Takes no more work and finishes what it has. What is still running at the timeout goes back to its source. */
  stop(timeout = DEFAULT_DRAIN_TIMEOUT): Promise<void> {
    return (this.stopping ??= this.drainAndClose(timeout));
  }

  private async openAndStart(): Promise<void> {
    for (const stage of this.stages) await stage.open();
    if (!this.stopping) await Promise.all(this.stages.map((stage) => stage.start()));
  }

  // In real time: whoever sent the signal does not follow the injected clock.
  private async drainAndClose(timeout: number): Promise<void> {
    const drained = this.drain();
    if (!(await within(systemClock, timeout, drained))) {
      const unfinished = this.stages.reduce((sum, { inFlight }) => sum + inFlight, 0);
      if (unfinished > 0)
        this.options.log.warn(
          `Handing back ${unfinished} units of work that did not finish in ${formatDuration(timeout)}`,
        );
      for (const stage of this.stages) stage.interrupt();
      await within(systemClock, HAND_BACK_TIMEOUT, drained);
    }
    await this.connections.close();
    await within(systemClock, HAND_BACK_TIMEOUT, Promise.all(this.stages.map((stage) => stage.close())));
  }

  private async drain(): Promise<void> {
    for (const wave of this.graph.stopOrder(this.stages.map(({ route }) => route))) {
      await Promise.all(
        this.stages.filter(({ route }) => wave.includes(route)).map((stage) => stage.drain()),
      );
    }
  }
}

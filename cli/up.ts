import type { Command } from 'commander';
import { DEFAULT_DRAIN_TIMEOUT } from '../shared/core/deployment.ts';
import { ConfigError } from '../shared/core/errors.ts';
import type { RouteDefinition } from '../shared/core/steps.ts';
import { entryOf, plural } from '../shared/core/values.ts';
import { addressServedBy } from '../shared/endpoints/schemes.ts';
import { BatchPlan } from '../shared/fleet/batch-plan.ts';
import { selectStages, startsByItself } from '../shared/fleet/fleet.ts';
import { FleetGraph } from '../shared/fleet/graph.ts';
import { unlessMisconfigured } from '../shared/fleet/local-routes.ts';
import { checkSettings } from '../shared/fleet/settings-check.ts';
import { stderrLogger } from '../shared/worker/logger.ts';
import {
  addWorkerFlags,
  checkUsage,
  DEFAULT_FLEET_FILE,
  type Pairs,
  pairs,
  repeated,
  wholeNumber,
  type WorkerFlags,
} from './support/flags.ts';
import { openProject, type Project, withConnections } from './support/project.ts';
import { Replica } from './support/replica.ts';
import { serve } from './support/serve.ts';
import { stopRequested } from './support/signals.ts';
import { leavesFleetToChild, runWatched } from './support/watch.ts';

interface UpFlags extends WorkerFlags {
  readonly scale?: Pairs;
  readonly watchPath?: string[];
}

/** Beyond the drain, for a child to hand its work back and close. */
const EXIT_ALLOWANCE = 10_000;

const patienceOf = ({ drainTimeout = DEFAULT_DRAIN_TIMEOUT }: UpFlags): number =>
  drainTimeout + EXIT_ALLOWANCE;

export function upCommand(program: Command): void {
  const scale = (text: string, before?: Pairs): Pairs => {
    const all = pairs(text, before);
    Object.values(all).forEach(wholeNumber(0, 256));
    return all;
  };
  addWorkerFlags(program.command('up'))
    .description('run the whole fleet here: a process per replica, or one process on the memory broker')
    .option('--scale <stage=count>', 'replicas of a stage; may be repeated (default: 1 each)', scale)
    .option('--watch', 'restart it when its code, contracts or settings change')
    .option('--watch-path <path>', 'also restart it at any change there; may be repeated', repeated)
    .action(up);
}

async function up(_: unknown, command: Command): Promise<void> {
  const stop = stopRequested();
  const flags = command.optsWithGlobals<UpFlags>();
  if (leavesFleetToChild(process.argv)) {
    process.exitCode = await runWatched({
      fleetFile: flags.fleet ?? DEFAULT_FLEET_FILE,
      paths: flags.watchPath ?? [],
      // The child stops its stages in waves.
      patience: 3 * patienceOf(flags),
      log: await stderrLogger(flags.logLevel ?? 'info'),
      stop,
    });
    return;
  }
  const project = await openProject(flags, { memoryByDefault: true });
  const counts = new Map(
    project.fleet.routes.map((route) => [route, Number(startsByItself(route, project.settings))]),
  );
  for (const [pattern, count] of Object.entries(flags.scale ?? {})) {
    for (const route of checkUsage(command, () => selectStages(project.fleet, [pattern])))
      counts.set(route, Number(count));
  }
  const replicas = [...counts].flatMap(([route, count]) => Array.from({ length: count }, () => route));

  if (project.servers.kind !== 'memory') {
    await supervise(project, flags, processesFor(replicas, project), stop);
    return;
  }
  project.log.info('On the memory broker: each stage runs once, and queues and groups end with this process');
  await serve(project, flags, { stages: [...new Set(replicas)], stop });
}

/** The stages of each process. On one machine a port has one owner, so the stages that share one share a process. */
function processesFor(replicas: readonly RouteDefinition[], { fleet, settings }: Project): string[][] {
  const processes = new Map<unknown, string[]>();
  for (const route of replicas) {
    const port = unlessMisconfigured(() => addressServedBy(route, settings, fleet))?.port;
    const stages = entryOf(processes, port || Symbol(), () => []);
    if (stages.includes(route.name))
      throw new ConfigError(
        `Stage '${route.name}' can have only one replica here, since it serves port ${port ?? ''}`,
      );
    stages.push(route.name);
  }
  return [...processes.values()];
}

async function supervise(
  project: Project,
  flags: UpFlags,
  processes: string[][],
  stop: Promise<void>,
): Promise<void> {
  const { fleet, settings, log } = project;
  const graph = new FleetGraph(fleet, settings, project.servers.kind);
  // What every child would find is found once, here.
  new BatchPlan(graph);
  checkSettings(
    fleet,
    graph.withLocalRoutes(fleet.routes.filter(({ name }) => processes.flat().includes(name))),
    settings,
  );
  await withConnections({ ...project, connectTimeout: flags.connectTimeout }, ({ broker }) => broker());

  const replicas = processes.map(
    (stages, position) =>
      new Replica(stages, childFlags(flags, position), log.child({ stage: stages.join() })),
  );
  try {
    if (await Promise.race([Promise.all(replicas.map(({ started }) => started)), stop])) {
      log.info(
        `The fleet '${fleet.name}' is up, with ${plural(replicas.length, 'replica')}. Ctrl-C drains and stops it`,
      );
      await stop;
    }
  } finally {
    for (const wave of graph.stopOrder(fleet.routes)) {
      const members = replicas.filter(({ stages }) => wave.some(({ name }) => stages.includes(name)));
      await Promise.all(members.map((replica) => replica.stop(patienceOf(flags))));
    }
  }
}

/** With a stated admin port, the replicas take that one and those after it. */
function childFlags(flags: UpFlags, position: number): string[] {
  const values = {
    fleet: flags.fleet,
    broker: flags.broker,
    profile: flags.profile,
    prefix: flags.prefix,
    'log-level': flags.logLevel,
    'admin-host': flags.adminHost,
    'admin-port': flags.adminPort && flags.adminPort + position,
    'drain-timeout': flags.drainTimeout,
    'connect-timeout': flags.connectTimeout ?? 0,
  };
  return [
    ...Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : `--${name}=${value}`)),
    ...(flags.trace ? ['--trace'] : []),
    ...Object.entries(flags.set ?? {}).map(([key, value]) => `--set=${key}=${value}`),
  ];
}

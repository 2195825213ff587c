import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { parseArgs } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import { systemClock } from '../../shared/core/clock.ts';
import type { Logger } from '../../shared/core/context.ts';
import { ConfigError } from '../../shared/core/errors.ts';
import type { Settings, SettingsSources } from '../../shared/core/settings.ts';
import { memoized } from '../../shared/core/values.ts';
import { Connections } from '../../shared/fleet/connections.ts';
import { type Fleet, fleet as defineFleet, withPrefix } from '../../shared/fleet/fleet.ts';
import { FleetGraph } from '../../shared/fleet/graph.ts';
import { loadFleet } from '../../shared/fleet/load.ts';
import { chooseServers, HOW_TO_SET_A_BROKER, type Servers } from '../../shared/fleet/servers.ts';
import { likelyMisspelt } from '../../shared/fleet/settings-check.ts';
import { loadSettings } from '../../shared/fleet/settings-files.ts';
import * as engine from '../../shared/index.ts';
import type { FleetAccess } from '../../shared/operations/access.ts';
import { hintsForQueue } from '../../shared/operations/browsable.ts';
import { QueueAccess } from '../../shared/operations/queues.ts';
import { stderrLogger } from '../../shared/worker/logger.ts';
import { DEFAULT_FLEET_FILE, type GlobalFlags, type ProtoFlags, withProto } from './flags.ts';
import { note } from './output.ts';
import { SUPERVISED } from './replica.ts';

/** What the global flags and the environment come to. */
export interface Project {
  readonly fleet: Fleet;
  readonly settings: Settings;
  readonly servers: Servers;
  readonly log: Logger;
}

interface Needs {
  readonly memoryByDefault?: boolean;
  readonly fleetIsOptional?: boolean;
}

const fleetIn = memoized((file) => loadFleet(file, engine));

export async function openProject(flags: GlobalFlags, needs: Needs = {}): Promise<Project> {
  const { env } = process;
  const servers = chooseServers({
    env,
    clock: systemClock,
    broker: flags.broker,
    memoryByDefault: needs.memoryByDefault ?? false,
  });
  return {
    ...(await readFleet(flags, { env }, needs)),
    servers,
    log: await stderrLogger(flags.logLevel ?? 'info'),
  };
}

/** The fleet and its settings, with no server. */
export async function readFleet(
  flags: GlobalFlags,
  sources: Pick<SettingsSources, 'env' | 'howToSet'>,
  needs: Needs = {},
): Promise<Pick<Project, 'fleet' | 'settings'>> {
  const file = flags.fleet ?? DEFAULT_FLEET_FILE;
  const withoutFleet = needs.fleetIsOptional && flags.fleet === undefined && !existsSync(file);

  const loaded = withoutFleet ? defineFleet({ name: 'drover', routes: [] }) : await fleetIn(file);
  const fleet = withPrefix(loaded, flags.prefix ?? loaded.prefix);
  const folder = withoutFleet ? undefined : dirname(file);
  const settings = await loadSettings(fleet, {
    overrides: flags.set,
    folder,
    profile: flags.profile,
    ...sources,
  });
  if (!process.env[SUPERVISED]) note(likelyMisspelt(fleet, Object.keys(flags.set ?? {})));
  return { fleet, settings };
}

/** The fleet, before the flags are parsed, since its settings add to them. */
export async function fleetNamedIn(args: readonly string[]): Promise<Fleet | undefined> {
  const { fleet } = parseArgs({
    args: [...args],
    options: { fleet: { type: 'string' } },
    strict: false,
  }).values;
  if (typeof fleet !== 'string' && !existsSync(DEFAULT_FLEET_FILE)) return undefined;
  return fleetIn(typeof fleet === 'string' ? fleet : DEFAULT_FLEET_FILE);
}

/** Lends a task the project's connections, and closes them after it. */
export async function withConnections<T>(
  project: Project & { readonly connectTimeout?: number | undefined },
  task: (connections: Connections) => Promise<T>,
): Promise<T> {
  const connections = new Connections({ ...project, clock: systemClock });
  try {
    return await task(connections);
  } finally {
    await connections.close();
  }
}

/** For the verbs that operate a fleet which runs elsewhere. Those that only touch queues need no fleet file. */
export async function withFleet(
  flags: GlobalFlags,
  needs: Pick<Needs, 'fleetIsOptional'>,
  task: (access: FleetAccess) => Promise<void>,
): Promise<void> {
  collectGarbageEarly();
  const project = await openProject(flags, needs);
  if (project.servers.kind === 'memory')
    throw new ConfigError(`The memory broker's queues exist only inside one process. ${HOW_TO_SET_A_BROKER}`);
  const graph = new FleetGraph(project.fleet, project.settings, project.servers.kind);
  await withConnections(project, (connections) => task({ graph, connections }));
}

/** These verbs stream long queues, often inside a worker's container. Left alone, V8 lets garbage grow to 100 MB and more. */
function collectGarbageEarly(): void {
  for (const flag of ['--heap-growing-percent=30', '--semi-space-growth-factor=1']) setFlagsFromString(flag);
}

/** For the verbs that send. A send makes its queue, so a mistyped name would otherwise go unnoticed. */
export function withTargetQueue(
  name: string,
  flags: GlobalFlags & ProtoFlags,
  task: (queue: QueueAccess) => Promise<void>,
): Promise<void> {
  return withFleet(flags, { fleetIsOptional: true }, async (access) => {
    const queue = await QueueAccess.open(withProto(name, flags), access);
    if (queue.strange)
      note([`No route of the fleet reads or writes '${name}'`, ...hintsForQueue(name, access.graph)]);
    await task(queue);
  });
}

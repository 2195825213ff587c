import { posix } from 'node:path';
import { ConfigError } from '../../core/errors.ts';
import { BatchPlan } from '../../fleet/batch-plan.ts';
import { startsByItself } from '../../fleet/fleet.ts';
import type { FleetGraph } from '../../fleet/graph.ts';
import { Names } from './names.ts';
import { scaledObject, type ScalerSetup, triggerAuthentication } from './scalers.ts';
import { contains, planStage, type StagePlan, WORKDIR } from './stage-plan.ts';
import { deployment, disruptionBudget, service } from './workload.ts';

export interface ClusterOptions extends Pick<ScalerSetup, 'activeMq' | 'redis'> {
  /** Its entry point is the `drover` command, and it has the project in `WORKDIR`. */
  readonly image: string;
  /** From the project's folder. */
  readonly fleetFile: string;
  readonly profile?: string | undefined;
  /** Settings that may stand in a manifest. */
  readonly set?: Readonly<Record<string, string>> | undefined;
  readonly bullPrefix?: string | undefined;
}

/** All the objects that run a fleet, apart from its Secrets, which they only name. */
export function manifestsOf(graph: FleetGraph, options: ClusterOptions): object[] {
  const { fleet, settings, brokerKind } = graph;
  const { set = {}, profile, fleetFile, redis } = options;
  // In a cluster, BullMQ's keys need one slot.
  const bullPrefix = options.bullPrefix ?? (redis === 'cluster' ? '{bull}' : undefined);
  // These throw for a fleet that no pod could start.
  graph.checkPriorities();
  new BatchPlan(graph);
  const plans = fleet.routes
    .filter((route) => startsByItself(route, settings))
    .map((route) => planStage(route, graph));
  const secret = fleet.settings.find(({ key, secret }) => secret && Object.hasOwn(set, key))?.key;
  if (secret)
    throw new ConfigError(
      `The setting '${secret}' is secret, so it cannot stand in a manifest. Put ${settings.envName(secret)} in the fleet's Secret`,
    );
  for (const plan of plans) checkFolders(plan, fleetFile);

  const names = new Names(fleet);
  const env = {
    DROVER_BROKER: brokerKind,
    ...(fleet.prefix && { DROVER_PREFIX: fleet.prefix }),
    ...(profile && { DROVER_PROFILE: profile }),
    ...(bullPrefix && { BULLMQ_PREFIX: bullPrefix }),
    ...Object.fromEntries(Object.entries(set).map(([key, value]) => [settings.envName(key), value])),
  };
  const setup = { ...options, names, env, bullPrefix: bullPrefix ?? 'bull' };
  const watchedBrokers = new Set(plans.flatMap(({ scaling }) => scaling?.broker ?? []));
  return [
    ...(plans.some(({ folders }) => folders.length > 0) ? [volumeClaim(names)] : []),
    ...[...watchedBrokers].map((broker) => triggerAuthentication(broker, setup)),
    podMonitor(names),
    ...plans.flatMap((plan) => [
      deployment(plan, setup),
      disruptionBudget(plan, names),
      ...service(plan, names),
      ...scaledObject(plan, setup),
    ]),
  ];
}

function checkFolders({ stage, folders }: StagePlan, fleetFile: string): void {
  const needed = [posix.resolve(WORKDIR, fleetFile), '/tmp'];
  const hiding = folders.find((folder) => needed.some((path) => contains(folder, path)));
  if (hiding === undefined) return;
  throw new ConfigError(
    `Stage '${stage}': a volume at ${hiding} would hide what the worker needs. Keep its folders, and where it moves files to, inside a folder of their own`,
  );
}

function volumeClaim(names: Names): object {
  return {
    apiVersion: 'v1',
    kind: 'PersistentVolumeClaim',
    metadata: names.metadata(),
    spec: { accessModes: ['ReadWriteMany'], resources: { requests: { storage: '10Gi' } } },
  };
}

function podMonitor(names: Names): object {
  return {
    apiVersion: 'monitoring.coreos.com/v1',
    kind: 'PodMonitor',
    metadata: names.metadata(),
    spec: {
      selector: { matchLabels: names.labels() },
      podMetricsEndpoints: [{ port: 'admin', path: '/metrics' }],
    },
  };
}

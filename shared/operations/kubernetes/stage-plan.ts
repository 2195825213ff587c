import { posix } from 'node:path';
import type { QueueSpec } from '../../brokers/broker.ts';
import { deployOptions } from '../../core/deployment.ts';
import { ConfigError } from '../../core/errors.ts';
import { parseOptions } from '../../core/options.ts';
import type { Settings } from '../../core/settings.ts';
import {
  polledBy,
  type RouteDefinition,
  type Step,
  type StepKind,
  stepsOf,
  targetsOf,
} from '../../core/steps.ts';
import { sideQueueOf } from '../../endpoints/queue/names.ts';
import { sourceOptions } from '../../endpoints/queue/options.ts';
import { addressServedBy, foldersOf, queueReadBy } from '../../endpoints/schemes.ts';
import { locate } from '../../endpoints/uri.ts';
import type { FleetGraph } from '../../fleet/graph.ts';

/** Where the image has the project, and where a worker runs. */
export const WORKDIR = '/app';
export const ADMIN_PORT = 9464;
const USUAL_MOST_REPLICAS = 10;

/** What a cluster must give one stage. */
export interface StagePlan {
  readonly stage: string;
  readonly minReplicas: number;
  readonly maxReplicas: number;
  readonly cpu: string;
  readonly memory: string;
  readonly drainTimeout: number;
  /** It keeps its order, which two replicas would not, even during a rollout. */
  readonly single: boolean;
  /** Set if it serves HTTP. */
  readonly port: number | undefined;
  /** Absolute paths, each on the fleet's volume. */
  readonly folders: readonly string[];
  /** The queues that it consumes, if its replicas follow them. */
  readonly scaling?: {
    readonly broker: string;
    readonly backlog: number;
    readonly queues: readonly QueueSpec[];
  };
}

export function planStage(route: RouteDefinition, graph: FleetGraph): StagePlan {
  try {
    return plan(route, graph);
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(`Stage '${route.name}': ${error.message}`) : error;
  }
}

function plan(route: RouteDefinition, graph: FleetGraph): StagePlan {
  const { fleet, settings } = graph;
  const { backlog, ...given } = parseOptions(deployOptions, route.deploy ?? {}, 'deploy', settings);
  const source = queueReadBy(route, settings, fleet);
  const location = locate(route.from, settings);
  const concurrency =
    source && parseOptions(sourceOptions, location.options('concurrency'), location.label).concurrency;
  const usualMost = source && concurrency !== 1 ? USUAL_MOST_REPLICAS : 1;
  const { minReplicas, maxReplicas = Math.max(minReplicas, usualMost) } = given;

  const duty = minReplicas === 0 ? standingDutyOf(route, graph) : undefined;
  if (duty) throw new ConfigError(`deploy: minReplicas cannot be 0, since it ${duty}`);
  if (maxReplicas < minReplicas) throw new ConfigError('deploy: maxReplicas is below minReplicas');
  if (!source && maxReplicas > minReplicas)
    throw new ConfigError(
      'deploy: it reads no queue, so it has no backlog to scale on. Set only minReplicas',
    );

  const routes = graph.withLocalRoutes([route]);
  const splits = stepsOf(route).filter(({ kind }) => kind === 'split');
  const folders = [
    ...[route.from, ...routes.flatMap(polledBy)].map((from) => foldersOf(from, settings, fleet, true)),
    ...routes.flatMap(targetsOf).map((to) => foldersOf(to, settings, fleet, false)),
    ...routes.flatMap(stepsOf).flatMap((step) => dynamicFolders(step, settings)),
  ];
  return {
    ...given,
    stage: route.name,
    maxReplicas,
    port: portOf(route, graph),
    single: concurrency === 1 && maxReplicas === 1,
    folders: outermost(folders.filter(({ length }) => length > 0).map(commonFolder)),
    ...(source &&
      maxReplicas > minReplicas && {
        scaling: {
          broker: source.broker ?? graph.brokerKind,
          backlog: backlog ?? concurrency ?? 1,
          queues: [source.destination, ...splits.map(({ id }) => sideQueueOf(fleet.prefix, route.name, id))],
        },
      }),
  };
}

function portOf(route: RouteDefinition, { settings, fleet }: FleetGraph): number | undefined {
  const { host = '0.0.0.0', port } = addressServedBy(route, settings, fleet) ?? {};
  if (host !== '0.0.0.0' && host !== '::')
    throw new ConfigError(
      `nothing could reach it at ${host} inside a pod. Leave the host out, as in http://:8080/`,
    );
  if (port === 0 || port === ADMIN_PORT)
    throw new ConfigError(`it needs a fixed port of its own, not ${port}`);
  return port;
}

/** Work that shows in no queue, or that cannot wait for a replica to start. */
function standingDutyOf(route: RouteDefinition, graph: FleetGraph): string | undefined {
  if (!graph.queueReadBy(route)) return 'watches a source that is not a queue';
  if (graph.answersRequests(route)) return 'answers requests';
  const routes = graph.withLocalRoutes([route]);
  const has = (...kinds: StepKind[]) => routes.flatMap(stepsOf).some(({ kind }) => kinds.includes(kind));
  if (has('aggregate', 'gather', 'resequence')) return 'must end and emit its open groups';
  if (has('delay')) return 'must take up the messages that it has delayed';
  const retriesApart = (local: RouteDefinition) =>
    /^seda:/i.test(local.from.uri) || stepsOf(local).some(({ kind }) => kind === 'split');
  return routes.slice(1).some(retriesApart) ? 'retries the work of the routes that run inside it' : undefined;
}

/** For a `file:` URI that a message completes: the folder that all its results are in. */
function dynamicFolders(step: Step, settings: Settings): string[][] {
  if (!('uri' in step)) return [];
  const { allow = [] } = step.options as { allow?: string | string[] };
  const uris = [typeof step.uri === 'string' ? step.uri : [], allow].flat();
  return uris.flatMap((uri) => {
    const [, fixed, open] = /^file:(?:\/\/)?([^?]*?)(\$\{|\*|\?|$)/.exec(settings.fill(uri)) ?? [];
    if (fixed === undefined) return [];
    return [[open === '${' || open === '*' ? posix.dirname(`${fixed}x`) : fixed]];
  });
}

export const contains = (outer: string, path: string): boolean =>
  `${path}/`.startsWith(posix.join(outer, '/'));

/** A file cannot be renamed from one mount to another, so folders that trade files share one. */
function commonFolder([first = '', ...others]: string[]): string {
  let common = posix.resolve(WORKDIR, first);
  const paths = others.map((other) => posix.resolve(common, other));
  while (!paths.every((path) => contains(common, path))) common = posix.dirname(common);
  return common;
}

function outermost(folders: string[]): string[] {
  return [...new Set(folders)].filter(
    (folder) => !folders.some((other) => other !== folder && contains(other, folder)),
  );
}

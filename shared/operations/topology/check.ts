import { isExchange } from '../../brokers/broker.ts';
import { ConfigError } from '../../core/errors.ts';
import type { RouteDefinition } from '../../core/steps.ts';
import { entryOf } from '../../core/values.ts';
import { PLACE_SCHEME } from '../../endpoints/queue/places.ts';
import { placeOf } from '../../endpoints/schemes.ts';
import { BatchPlan } from '../../fleet/batch-plan.ts';
import type { FleetGraph } from '../../fleet/graph.ts';
import { workQueuesOf } from '../../fleet/inventory.ts';
import { unlessMisconfigured } from '../../fleet/local-routes.ts';
import { disagreement } from './contracts.ts';
import { takes, type Use, usesOf } from './uses.ts';

export interface Problem {
  readonly kind: 'unread' | 'unfed' | 'contract' | 'batch' | 'cycle' | 'endpoint';
  readonly message: string;
}

/** What is wrong with the way that the fleet's stages are joined. It needs no server. */
export async function checkTopology(graph: FleetGraph): Promise<Problem[]> {
  const uses = usesOf(graph);
  const byPlace = new Map<string, Use[]>();
  for (const use of uses) if (use.place) entryOf(byPlace, use.node.id, () => []).push(use);
  const problems = [
    ...uses.flatMap((use) => oddEndpoint(use, graph)),
    ...looseEnds([...byPlace.values()], graph),
    ...(await Promise.all([...byPlace.values()].map(disagreements))).flat(),
    ...refusal('contract', () => graph.checkPriorities()),
    ...refusal('batch', () => new BatchPlan(graph)),
    ...requestCycles(graph),
  ];
  return [...new Map(problems.map((problem) => [problem.message, problem])).values()];
}

function refusal(kind: Problem['kind'], check: () => unknown, place = ''): Problem[] {
  try {
    check();
    return [];
  } catch (error) {
    if (error instanceof ConfigError) return [{ kind, message: place + error.message }];
    throw error;
  }
}

/** It has another scheme, or is a URL whose origin is a setting. */
const OUTSIDE = /^([a-z][\w+.-]*:|\{\{[^{}]*\}\}\/)/i;

/** One that should join two routes, and cannot be followed. */
function oddEndpoint({ stage, endpoint, place, node }: Use, { settings, fleet }: FleetGraph): Problem[] {
  if (place || !endpoint) return [];
  if (/^(direct|seda):/i.test(endpoint.uri))
    return [{ kind: 'unread', message: `'${stage}' sends to '${node.label}', which no route reads` }];
  const matters = PLACE_SCHEME.test(endpoint.uri) || !OUTSIDE.test(endpoint.uri);
  return matters ? refusal('endpoint', () => placeOf(endpoint, settings, fleet), `Stage '${stage}': `) : [];
}

function looseEnds(places: readonly Use[][], graph: FleetGraph): Problem[] {
  const external = graph.fleet.external.map((endpoint) => graph.identityOf(graph.placeOf(endpoint)));
  const deadQueues = graph.fleet.routes
    .flatMap((route) => unlessMisconfigured(() => workQueuesOf(route, graph)) ?? [])
    .map(({ broker, dead }) => graph.identityOf({ broker, destination: dead }));
  const mistaken = graph.fleet.external.flatMap(({ uri }, at): Problem[] =>
    external[at]
      ? []
      : [
          {
            kind: 'endpoint',
            message: `external has '${uri}', which is no queue or topic, such as 'queue:orders'`,
          },
        ],
  );
  const loose = places.flatMap((uses): Problem[] => {
    const [{ node, place }] = uses as [Use];
    if (external.includes(node.id) || (place && isExchange(place.destination))) return [];
    const stages = [...new Set(uses.map(({ stage }) => `'${stage}'`))].join(' and ');
    const advice = "If another program does, list it in the fleet's external";
    if (!uses.some(({ kind }) => kind === 'read' || kind === 'poll') && !uses.every(takes))
      return [
        {
          kind: 'unread',
          message: `Nobody reads the ${node.kind} '${node.label}', used by ${stages}. ${advice}`,
        },
      ];
    if (uses.every(takes) && !deadQueues.includes(node.id))
      return [
        {
          kind: 'unfed',
          message: `Nobody feeds the ${node.kind} '${node.label}', read by ${stages}. ${advice}`,
        },
      ];
    return [];
  });
  return [...mistaken, ...loose];
}

async function disagreements(uses: readonly Use[]): Promise<Problem[]> {
  const problems: Problem[] = [];
  for (const writer of uses.filter((use) => !takes(use))) {
    for (const reader of uses.filter(takes)) {
      const ways = [
        ['the contract', writer.endpoint?.format, reader.endpoint?.format],
        ['the reply', reader.endpoint?.replyFormat, writer.endpoint?.replyFormat],
      ] as const;
      for (const [what, written, read] of ways) {
        const how = written && read && (await disagreement(written, read));
        if (how)
          problems.push({
            kind: 'contract',
            message: `'${writer.stage}' and '${reader.stage}' disagree on ${what} of '${writer.node.label}': ${how}`,
          });
      }
    }
  }
  return problems;
}

/** Once all their slots are taken, such stages wait for each other until their requests time out. */
function requestCycles(graph: FleetGraph): Problem[] {
  const stages = graph.fleet.routes;
  const asked = new Map(
    stages.map((stage) => [stage, graph.askedBy(stage).filter((other) => stages.includes(other))]),
  );
  const reported = new Set<RouteDefinition>();
  const wayBack = (path: RouteDefinition[], seen: Set<RouteDefinition>): RouteDefinition[] | undefined => {
    for (const next of asked.get(path.at(-1) as RouteDefinition) ?? []) {
      if (next === path[0]) return [...path, next];
      const way = seen.has(next) ? undefined : wayBack([...path, next], seen.add(next));
      if (way) return way;
    }
    return undefined;
  };
  return stages.flatMap((stage): Problem[] => {
    const cycle = reported.has(stage) ? undefined : wayBack([stage], new Set());
    if (!cycle) return [];
    for (const each of cycle) reported.add(each);
    const way = cycle.map(({ name }) => name).join(' → ');
    return [
      { kind: 'cycle', message: `Requests go in a circle, and under load would wait for each other: ${way}` },
    ];
  });
}

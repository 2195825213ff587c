import { isTopic } from '../../brokers/broker.ts';
import type { Endpoint } from '../../core/endpoint.ts';
import { redact } from '../../core/errors.ts';
import { PLACEHOLDER } from '../../core/settings.ts';
import { endpointsOf, type RouteDefinition, type Step, stepsOf } from '../../core/steps.ts';
import type { Place } from '../../endpoints/scheme.ts';
import { asks, type FleetGraph } from '../../fleet/graph.ts';
import { maySendTo, unlessMisconfigured } from '../../fleet/local-routes.ts';
import { labelOf } from '../access.ts';
import type { TopologyEdge, TopologyNode } from '../views.ts';

/** One way in which a stage, or a route that runs inside it, touches an endpoint. */
export interface Use {
  readonly stage: string;
  readonly kind: TopologyEdge['kind'];
  /** Absent where a message makes the URI. */
  readonly endpoint: Endpoint | undefined;
  readonly place: Place | undefined;
  readonly node: TopologyNode;
}

export const takes = ({ kind }: Pick<Use, 'kind'>): boolean =>
  kind === 'read' || kind === 'poll' || kind === 'browse';

const LOCAL = /^(direct|seda):/i;

/** As it is written, so that no setting's value shows, and with no login or query, which may hold a secret. */
function outside(uri: string): TopologyNode {
  const keysOnly = uri.replace(
    PLACEHOLDER,
    (_, env: string | undefined, key: string) => `{{${env ?? ''}${key}}}`,
  );
  const label = redact(keysOnly).replace(/\?.*/s, '').replace(/\s+/g, ' ');
  return { id: `outside ${label}`, kind: 'outside', label };
}

function nodeOf(place: Place, graph: FleetGraph): TopologyNode {
  return {
    id: graph.identityOf(place) ?? '',
    kind: isTopic(place.destination) ? 'topic' : 'queue',
    label: labelOf(place, graph),
  };
}

/** In the order of the stages, and of the steps in each. */
export function usesOf(graph: FleetGraph): Use[] {
  const { fleet, settings } = graph;
  const stepsIn = (stage: RouteDefinition): Step[] => graph.withLocalRoutes([stage]).flatMap(stepsOf);
  const use = (
    stage: string,
    kind: Use['kind'],
    endpoint: Endpoint,
    place = graph.placeOf(endpoint),
  ): Use[] =>
    LOCAL.test(endpoint.uri) && graph.readersOf(endpoint).length > 0
      ? []
      : [{ stage, kind, endpoint, place, node: place ? nodeOf(place, graph) : outside(endpoint.uri) }];
  const source = (route: RouteDefinition): Use[] => {
    const browsed = graph.queueBrowsedBy(route);
    return use(route.name, browsed ? 'browse' : 'read', route.from, browsed);
  };
  const fixed = fleet.routes.flatMap((route) => [
    ...source(route),
    ...stepsIn(route).flatMap((step) =>
      step.kind === 'pollEnrich'
        ? use(route.name, 'poll', step.source)
        : endpointsOf(step).flatMap((endpoint) => use(route.name, asks(step) ? 'request' : 'send', endpoint)),
    ),
  ]);

  const read = fixed.filter((each) => takes(each) && each.place);
  const dynamic = fleet.routes.flatMap((route) =>
    stepsIn(route).flatMap((step): Use[] => {
      if (!('uri' in step)) return [];
      const reaches = (uri: string) =>
        unlessMisconfigured(() => maySendTo(step, settings.fill(uri).replace(/\?.*/s, ''), settings));
      const reached = read.filter(
        ({ endpoint }) => endpoint && reaches(endpoint.uri.replace(/^browse:/i, '')),
      );
      const { allow = typeof step.uri === 'string' ? step.uri : [] } = step.options as {
        allow?: string | string[];
      };
      const elsewhere = [allow]
        .flat()
        .filter((uri) => !LOCAL.test(uri))
        .map((uri) => ({ place: undefined, node: outside(uri) }));
      return (reached.length > 0 ? reached : elsewhere).map(({ place, node }) => ({
        stage: route.name,
        kind: 'dynamic',
        endpoint: undefined,
        place,
        node,
      }));
    }),
  );
  return [...fixed, ...dynamic];
}

export interface Topology {
  readonly name: string;
  readonly nodes: readonly TopologyNode[];
  readonly edges: readonly TopologyEdge[];
}

const stageNode = (name: string): TopologyNode => ({
  id: `stage ${name}`,
  kind: 'stage',
  label: name,
});

export function topologyOf(graph: FleetGraph): Topology {
  const [nodes, edges] = [new Map<string, TopologyNode>(), new Map<string, TopologyEdge>()];
  for (const route of graph.fleet.routes) nodes.set(stageNode(route.name).id, stageNode(route.name));
  for (const { stage, kind, node } of usesOf(graph)) {
    const own = stageNode(stage).id;
    const edge = takes({ kind }) ? { from: node.id, to: own, kind } : { from: own, to: node.id, kind };
    nodes.set(node.id, node);
    edges.set(JSON.stringify(edge), edge);
  }
  return { name: graph.fleet.name, nodes: [...nodes.values()], edges: [...edges.values()] };
}

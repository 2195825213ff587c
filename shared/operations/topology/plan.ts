import { type Destination, type Finding, isExchange, isTopic } from '../../brokers/broker.ts';
import { suspectQueueOf } from '../../endpoints/queue/names.ts';
import type { Place } from '../../endpoints/scheme.ts';
import { allRoutes } from '../../fleet/fleet.ts';
import type { FleetGraph } from '../../fleet/graph.ts';
import { retryDelaysOf, workQueuesOf } from '../../fleet/inventory.ts';
import type { FleetAccess } from '../access.ts';
import { usesOf } from './uses.ts';

export interface Change extends Pick<Finding, 'kind' | 'name'> {
  readonly broker: string;
  /**
   * `differs`: it is used as it is. `lacking`: it is somebody else's to make. `unknown`: the broker cannot tell, and
   * makes it at its first use.
   */
  readonly action: 'create' | 'keep' | 'differs' | 'lacking' | 'unknown';
  readonly reason?: string | undefined;
}

interface Need extends Place {
  readonly retryDelays: readonly number[];
}

/** All that the stages would declare as they start, but for what holds delays. */
function needsOf(graph: FleetGraph): Need[] {
  const own = allRoutes(graph.fleet).flatMap((route) =>
    workQueuesOf(route, graph).flatMap(({ role, broker, queue, dead }) => {
      const consumed = role !== 'polled';
      const others = consumed ? [dead, suspectQueueOf(queue)] : [dead];
      return [
        { broker, destination: queue, retryDelays: consumed ? retryDelaysOf(route, graph.settings) : [] },
        ...others.map((destination) => ({ broker, destination, retryDelays: [] })),
      ];
    }),
  );
  const named = usesOf(graph).flatMap(({ place, kind }) =>
    place && kind !== 'browse' ? { ...place, retryDelays: [] } : [],
  );
  const needs = new Map<string | undefined, Need>();
  for (const need of [...named.filter(({ destination }) => isTopic(destination)), ...own, ...named]) {
    const known = needs.get(graph.identityOf(need)) ?? need;
    needs.set(graph.identityOf(need), {
      ...known,
      retryDelays: [...new Set([...known.retryDelays, ...need.retryDelays])],
    });
  }
  return [...needs.values()];
}

function actionFor({ exists, difference }: Finding, destination: Destination): Change['action'] {
  if (exists === undefined) return 'unknown';
  if (exists) return difference ? 'differs' : 'keep';
  return isExchange(destination) ? 'lacking' : 'create';
}

/** The code against the live brokers. With `apply` it also makes what is absent, and never changes or deletes anything. */
export async function planTopology(
  { graph, connections }: FleetAccess,
  { apply }: { apply: boolean },
): Promise<Change[]> {
  const surveyed = [];
  for (const need of needsOf(graph)) {
    const broker = await connections.broker(need.broker);
    surveyed.push({ need, broker, findings: await broker.survey(need.destination, need.retryDelays) });
  }
  const changes = surveyed.flatMap(({ need, findings }) =>
    findings.map((finding): Change => {
      const { kind, name, difference: reason } = finding;
      return {
        broker: need.broker ?? graph.brokerKind,
        kind,
        name,
        action: actionFor(finding, need.destination),
        reason,
      };
    }),
  );
  if (!apply || changes.some(({ action }) => action === 'lacking')) return changes;

  for (const { need, broker, findings } of surveyed) {
    // Also what exists, since a topic's copy may lack a binding.
    await broker.declare(need.destination);
    if (findings.length > 1)
      for (const retryAfter of need.retryDelays) await broker.declare(need.destination, { retryAfter });
  }
  return changes;
}

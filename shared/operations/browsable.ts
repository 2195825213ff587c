import { type Endpoint, toEndpoint } from '../core/endpoint.ts';
import { nearestTo } from '../core/options.ts';
import { fromRaw } from '../endpoints/queue/raw.ts';
import { locate } from '../endpoints/uri.ts';
import { allRoutes } from '../fleet/fleet.ts';
import type { FleetGraph } from '../fleet/graph.ts';
import { workQueuesOf } from '../fleet/inventory.ts';
import { type FleetAccess, labelOf } from './access.ts';
import { readable } from './bodies.ts';
import type { Browsable } from './browse.ts';
import { folderAccess } from './folders.ts';
import { QueueAccess } from './queues.ts';
import { usesOf } from './topology/uses.ts';

/** A queue, a `file:` folder, or the last messages that were sent to `browse:NAME`. */
export async function openBrowsable(given: Endpoint | string, access: FleetAccess): Promise<Browsable> {
  const endpoint = toEndpoint(given);
  const { uri } = endpoint;
  const { settings } = access.graph;
  if (/^file:/i.test(uri)) return folderAccess(uri, settings);
  if (!/^browse:/i.test(uri)) return QueueAccess.open(endpoint, access);
  const recent = (await access.connections.store()).recent(locate(endpoint, settings).address());
  return {
    name: uri,
    async *messages({ limit }) {
      const kept = await recent.read();
      for (const wire of kept.slice(0, limit).map(fromRaw))
        yield { id: wire.id, headers: wire.headers, body: await readable(wire, undefined), wire };
      return { waiting: kept.length };
    },
  };
}

/** The names of all that the fleet has to browse: its queues, its stages' own, and its `browse:` endpoints. */
export function browsableIn(graph: FleetGraph): string[] {
  const uses = usesOf(graph);
  const own = allRoutes(graph.fleet)
    .flatMap((route) => workQueuesOf(route, graph))
    .flatMap(({ broker, queue, dead }) =>
      [queue, dead].map((destination) => labelOf({ broker, destination }, graph)),
    );
  const named = uses.flatMap(({ node }) =>
    node.kind === 'queue' || /^browse:[\w.-]+$/i.test(node.label) ? node.label : [],
  );
  return [...new Set([...named, ...own])].sort();
}

/** What an operator may have meant by a name that is none of the fleet's queues. */
export function hintsForQueue(name: string, graph: FleetGraph): string[] {
  const known = browsableIn(graph);
  if (known.includes(name) || usesOf(graph).some(({ node }) => node.label === name)) return [];
  const stage = graph.fleet.routes.find((route) => route.name === name);
  const read = stage && graph.queueReadBy(stage);
  if (read) return [`'${name}' is a stage. Its queue is '${labelOf(read, graph)}'`];
  const nearest = nearestTo(name, known);
  return nearest === undefined ? [] : [`The fleet has no queue '${name}', but has '${nearest}'`];
}

import type { Place } from '../endpoints/scheme.ts';
import type { Connections } from '../fleet/connections.ts';
import type { FleetGraph } from '../fleet/graph.ts';

/** What every operation works with: the fleet's code, and its servers. */
export interface FleetAccess {
  readonly graph: FleetGraph;
  readonly connections: Connections;
}

/** A place's name as an operator writes it: with no prefix, and with its broker if it names one. */
export function labelOf({ broker, destination: { name } }: Place, { fleet: { prefix } }: FleetGraph): string {
  return (broker ? `${broker}:` : '') + (name.startsWith(prefix) ? name.slice(prefix.length) : name);
}

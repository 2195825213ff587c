import { readFileSync } from 'node:fs';
import { CAPABILITIES, type Capability } from '../../shared/brokers/capabilities.ts';
import type { Servers } from '../../shared/fleet/servers.ts';

/** A broker under test. */
export interface Subject {
  readonly name: string;
  /** Every call reaches the same server. */
  readonly servers: () => Servers;
  readonly lacks: readonly Capability[];
}

/** What a broker lacks is read from its column in the manual, so that the two cannot drift apart. */
export function subject(column: string, servers: () => Servers): Subject {
  const rows = readFileSync(new URL('../../docs/brokers.md', import.meta.url), 'utf8')
    .split('\n')
    .map((line) => line.split('|').map((cell) => cell.trim()));
  const at = rows.find((cells) => cells[1] === 'Capability')!.indexOf(column);
  const lacks = (Object.keys(CAPABILITIES) as Capability[]).filter((capability) =>
    rows.find((cells) => cells[1]?.startsWith(`\`${capability}\``))![at]!.startsWith('no'),
  );
  return { name: column, servers, lacks };
}

// Calls are routed here, and not by ioredis's Cluster, because that follows an ASK redirection. A script names only the
// prefix of its keys, so while a slot is being moved it would run on the new server with part of a group still on the
// old one. Here an ASK is an outage: the step waits until its whole slot has moved.
import slotOf from 'cluster-key-slot';
import { ReplyError } from 'ioredis';
import { ConfigError, ignore } from '../../core/errors.ts';
import { entryOf } from '../../core/values.ts';
import { type Connect, dismiss, factOf } from './server.ts';
import type { Address } from './url.ts';

interface Member extends Address {
  readonly id: string;
}

type Listed = [host: string | null, port: number, id: string, more: unknown];
/** The primary is listed first. */
type SlotRange = [first: number, last: number, ...servers: Listed[]];

/** Which server has which keys, as one member sees it. */
class ClusterMap {
  /** Replicas too. */
  readonly members = new Map<string, Member>();
  private readonly bySlot: (Member | undefined)[] = [];

  constructor(
    ranges: readonly SlotRange[],
    readonly asked: Address,
  ) {
    for (const [first, last, ...servers] of ranges) {
      // A server that gives no host is on the one that was asked.
      const [primary] = servers.map(([host, port, id]) =>
        entryOf(this.members, id, () => ({ id, port, host: host && host !== '?' ? host : asked.host })),
      );
      for (let slot = first; slot <= last; slot++) this.bySlot[slot] = primary;
    }
  }

  get primaries(): Address[] {
    return [...new Set(this.bySlot)].filter((member) => member !== undefined);
  }

  primaryOf(key: string): Address {
    const primary = this.bySlot[slotOf(key)];
    if (!primary) throw new Error('no server of the cluster has the slot');
    return primary;
  }
}

/** Finds out whether a server is in a cluster. Once it has seen one, any member can take the place of that server. */
export class ClusterFinder {
  private known: Member[] = [];

  /** Undefined for a server that is in no cluster. */
  async find(address: Address, connect: Connect): Promise<ClusterMap | undefined> {
    const map = await mapAt(address, connect).catch(async (failure: unknown) => {
      for (const member of this.known) {
        const other = await mapAt(member, connect).catch(ignore);
        // The address may have passed to a server of another cluster.
        if (other?.members.has(member.id)) return other;
      }
      throw failure;
    });
    this.known = [...(map?.members.values() ?? [])];
    return map;
  }
}

async function mapAt(address: Address, connect: Connect): Promise<ClusterMap | undefined> {
  const redis = await connect(address, ignore);
  try {
    const mode = await factOf(redis, 'server', 'redis_mode');
    if (mode === 'sentinel')
      throw new ConfigError('it is a Sentinel, whose URL is redis+sentinel://HOST:PORT/NAME');
    const state = await redis.cluster('INFO').catch((error: unknown) => {
      if (mode === 'cluster' || !(error instanceof ReplyError)) throw error;
    });
    if (!state) return undefined;
    if (!state.includes('cluster_state:ok')) throw new Error('its cluster is down');
    return new ClusterMap(await redis.cluster('SLOTS'), address);
  } finally {
    dismiss(redis);
  }
}

import { type Redis, ReplyError } from 'ioredis';
import { messageOf, Unavailable } from '../../core/errors.ts';
import type { Dialer, Link, LinkOptions } from '../../core/link.ts';
import { entryOf } from '../../core/values.ts';
import { ClusterFinder } from './cluster.ts';
import { Replication } from './replication.ts';
import { connectPrimary } from './sentinel.ts';
import { type Connect, connectServer, dismiss, factOf, keepAlive, type Lost } from './server.ts';
import { type Address, readRedisUrl, REDIS_PROTOCOLS } from './url.ts';

export { dismiss };

const LONGEST_SILENCE = 10_000;

export interface RedisLinkOptions extends LinkOptions {
  /** How many replicas must have a write before it counts as made. */
  readonly replicas?: number | undefined;
}

/** A connection to the one primary, or to each of a cluster's. If one is lost, all are. */
export interface Primaries {
  readonly all: readonly Redis[];
  readonly clustered: boolean;
  holderOf(key: string): Redis;
  /** Makes a write on keys with this prefix, and resolves once enough replicas have it. */
  readonly replicated: <T>(prefix: string, write: () => Promise<T>) => Promise<T>;
  /** A further connection to the key's holder, which is the caller's to close. */
  another(key: string): Promise<Redis>;
}

/** With `onlyKey`, it reaches no more of a cluster than the holder of that key. */
export function redisDialer(
  { callTimeout = Infinity, log, replicas }: Omit<RedisLinkOptions, 'url'>,
  onlyKey?: string,
): Dialer<Primaries> {
  const socketTimeout = Math.min(callTimeout, LONGEST_SILENCE);
  const clusters = new ClusterFinder();
  const warnedOf = new Set(['noeviction']);

  async function warnOfEviction(redis: Redis): Promise<void> {
    const policy = await factOf(redis, 'memory', 'maxmemory_policy');
    if (policy === undefined || warnedOf.has(policy)) return;
    warnedOf.add(policy);
    log.warn(
      `Redis may evict keys, and so lose what Drover keeps there: its maxmemory-policy is ${policy}. Set it to noeviction`,
    );
  }

  return {
    server: 'Redis',
    protocols: REDIS_PROTOCOLS,

    async connect(given, lost) {
      const url = readRedisUrl(given);
      const options = { ...url.access, socketTimeout };
      const connect: Connect = ({ host, port }, onEnd) =>
        url.sentinel ? connectPrimary(url, options, onEnd) : connectServer({ ...options, host, port }, onEnd);

      const cluster = url.sentinel ? undefined : await clusters.find(url.address, connect);
      // A cluster of one may be behind a proxy, and not at the address that it gives.
      const map = cluster && cluster.members.size > 1 ? cluster : undefined;
      const addressOf = (key: string): Address =>
        map?.primaryOf(onlyKey ?? key) ?? cluster?.asked ?? url.address;
      const wanted = map && onlyKey === undefined ? map.primaries : [addressOf('')];
      const open = await connectAll(wanted, connect, lost);
      for (const redis of open.values()) keepAlive(redis, socketTimeout);
      await Promise.all([...open.values()].map(warnOfEviction));
      const holderOf = (key: string) => open.get(addressOf(key)) as Redis;
      const replications = new Map<Redis, Replication>();
      return {
        all: [...open.values()],
        clustered: cluster !== undefined,
        holderOf,
        replicated(prefix, write) {
          if (!replicas) return write();
          const redis = holderOf(prefix);
          return entryOf(replications, redis, () => new Replication(redis, replicas)).confirmed(
            prefix,
            write,
          );
        },
        another: (key) => connect(addressOf(key), lost),
      };
    },

    disconnect({ all }) {
      for (const redis of all) redis.disconnect();
      return Promise.resolve();
    },

    explainRefusal(error) {
      const text = messageOf(error);
      if (text.includes('WRONGPASS')) return 'the user name or password is wrong';
      if (text.includes('NOAUTH')) return 'it needs a password, as in redis://:PASSWORD@HOST';
      if (text.includes('Unknown RESP type')) return 'that port does not speak the Redis protocol';
      if (text.includes('SELECT is not allowed')) return 'a cluster has only database 0';
      return /NOPERM|DB index/.test(text) ? text : undefined;
    },
  };
}

/** If one fails, none is left open. */
async function connectAll(addresses: Address[], connect: Connect, lost: Lost): Promise<Map<Address, Redis>> {
  const open = new Map<Address, Redis>();
  const dials = addresses.map(async (address) => open.set(address, await connect(address, lost)));
  await Promise.allSettled(dials);
  if (open.size < addresses.length) for (const redis of open.values()) dismiss(redis);
  await Promise.all(dials);
  return open;
}

/** Turns a failed call into an outage, and gives up a connection that is of no more use. */
export function asOutage<Session>(link: Link<Session>, session: Session, cause: unknown): Unavailable {
  if (cause instanceof Unavailable) return cause;
  if (!(cause instanceof ReplyError)) link.replace(session, cause);
  return new Unavailable(`A call to ${link.label} failed: ${messageOf(cause)}`, { cause });
}

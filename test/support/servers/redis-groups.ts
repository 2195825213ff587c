// Several Redis servers that work together: a cluster, or a primary and its replica under Sentinels.
import { Redis } from 'ioredis';
import { until } from '../until.ts';
import type { Certificates } from './certificates.ts';
import { freePorts } from './daemon.ts';
import { DURABLE, startRedis, startRedisServer } from './redis.ts';

export const PASSWORD = 'p@ss/word';
const SENTINEL_PASSWORD = 'watch';
const LOGIN = `:${encodeURIComponent(PASSWORD)}@`;
const MEMBER = ['--requirepass', PASSWORD, '--masterauth', PASSWORD, '--repl-diskless-sync-delay', '0'];

export interface Setup {
  readonly tls?: Certificates;
  /** Every primary has a replica, which takes over after this many milliseconds. */
  readonly failover?: number;
  readonly shards?: number;
  /** Under Sentinels, how many replicas there are for a failover. */
  readonly spares?: number;
}

type Server = Awaited<ReturnType<typeof startRedisServer>>;
export type Member = Server & { admin: Redis };

function withAdmin(server: Server, password = PASSWORD): Member {
  return { ...server, admin: new Redis(server.url, { password }).on('error', () => undefined) };
}

const filesOf = ({ ca, cert, key }: Certificates) => `cacertfile=${ca}&certfile=${cert}&keyfile=${key}`;
const inStep = async ({ admin }: Member) =>
  (await admin.info('replication')).includes('master_link_status:up');

function disposeOf(members: Member[]) {
  return async () => {
    for (const { admin } of members) admin.disconnect();
    await Promise.all(members.map((member) => member.dispose()));
  };
}

/** Its URL names only the first primary. */
export async function startRedisCluster({ tls, failover, shards = 3 }: Setup = {}) {
  const members: (Member & { bus: number; id: string })[] = [];
  while (members.length < (failover ? 2 : 1) * shards) {
    const [bus = 0] = await freePorts(1);
    const settings = ['--cluster-enabled', 'yes', '--cluster-port', `${bus}`];
    settings.push('--cluster-config-file', 'nodes.conf', '--cluster-replica-validity-factor', '0');
    if (failover) settings.push('--cluster-node-timeout', `${failover}`);
    if (tls) settings.push('--tls-cluster', 'yes');
    const member = withAdmin(await startRedis([...MEMBER, ...settings], tls));
    members.push({ ...member, bus, id: await member.admin.cluster('MYID') });
  }
  const [primaries, replicas] = [members.slice(0, shards), members.slice(shards)];
  const slotsOf = (at: number) => [
    Math.floor((at * 16_384) / shards),
    Math.floor(((at + 1) * 16_384) / shards) - 1,
  ];
  for (const [at, { admin }] of primaries.entries()) {
    await admin.cluster('SET-CONFIG-EPOCH', at + 1);
    await admin.call('CLUSTER', 'ADDSLOTSRANGE', ...slotsOf(at));
  }
  for (const [at, { admin }] of members.entries()) {
    for (const { port, tlsPort, bus } of members.slice(at + 1))
      await admin.call('CLUSTER', 'MEET', '127.0.0.1', tls ? tlsPort : port, bus);
  }
  for (const [at, replica] of replicas.entries()) {
    await until(() => replica.admin.cluster('REPLICATE', primaries[at]!.id).catch(() => false));
    await until(() => inStep(replica));
  }
  for (const { admin } of members) {
    await until(async () => (await admin.cluster('INFO')).includes('cluster_state:ok'));
    await until(
      async () => ((await admin.cluster('NODES')) as string).split(' slave ').length >= replicas.length,
    );
  }
  const { port, tlsPort } = members[0]!;
  return {
    url: tls ? `rediss://${LOGIN}127.0.0.1:${tlsPort}?${filesOf(tls)}` : `redis://${LOGIN}127.0.0.1:${port}`,
    primaries,
    replicas,
    dispose: disposeOf(members),
  };
}

/** A primary named `main`, and three Sentinels. Its URL lists them all. */
export async function startRedisSentinels({ tls, failover, spares = 1 }: Setup = {}) {
  const primary = withAdmin(await startRedis(MEMBER, tls));
  const replicas: Member[] = [];
  while (failover && replicas.length < spares) {
    // In its file, where a Sentinel can change it.
    const following = `replicaof 127.0.0.1 ${primary.port}`;
    replicas.push(withAdmin(await startRedisServer([...DURABLE, ...MEMBER], undefined, following)));
  }
  for (const replica of replicas) await until(() => inStep(replica));
  const config = [
    `requirepass ${SENTINEL_PASSWORD}`,
    `sentinel monitor main 127.0.0.1 ${tls ? primary.tlsPort : primary.port} 2`,
    `sentinel auth-pass main ${PASSWORD}`,
    `sentinel down-after-milliseconds main ${failover ?? 60_000}`,
    'sentinel failover-timeout main 5000',
    ...(tls ? ['tls-replication yes'] : []),
  ].join('\n');
  const sentinels: Member[] = [];
  while (sentinels.length < 3)
    sentinels.push(withAdmin(await startRedisServer(['--sentinel'], tls, config), SENTINEL_PASSWORD));
  for (const { admin } of failover ? sentinels : []) {
    await until(async () => (await admin.info('sentinel')).includes(`slaves=${spares},sentinels=3`));
    await until(async () =>
      JSON.stringify(await admin.call('SENTINEL', 'REPLICAS', 'main')).includes('"ok"'),
    );
  }
  const query = `?sentinelPassword=${SENTINEL_PASSWORD}${tls ? `&${filesOf(tls)}` : ''}`;
  return {
    url: sentinels
      .map(
        ({ port, tlsPort }) =>
          `redis${tls ? 's' : ''}+sentinel://${LOGIN}127.0.0.1:${tls ? tlsPort : port}/main${query}`,
      )
      .join(),
    primaries: [primary],
    replicas,
    sentinels,
    dispose: disposeOf([primary, ...replicas, ...sentinels]),
  };
}

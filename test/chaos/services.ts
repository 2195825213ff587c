// The servers of a run. Workers reach them through proxies, and the checker directly.
import type { PlainClient } from '../support/plain/client.ts';
import { PLAIN_CLIENTS } from '../support/plain/index.ts';
import { startActiveMq } from '../support/servers/activemq.ts';
import { openProxy } from '../support/servers/proxy.ts';
import { startRabbitCluster, startRabbitMq } from '../support/servers/rabbitmq.ts';
import { PASSWORD, startRedisSentinels } from '../support/servers/redis-groups.ts';
import { startRedis } from '../support/servers/redis.ts';
import { until } from '../support/until.ts';

export interface Service {
  readonly name: string;
  /** How workers find it. */
  readonly env: Record<string, string>;
  readonly proxies: Awaited<ReturnType<typeof openProxy>>[];
  /** Past the proxies. */
  url(): Promise<string>;
  connect(): Promise<PlainClient>;
  /** Ends it, and starts it again after `meanwhile`. Of several members, one ends, and the others must do without it. */
  takeDown(how: 'kill' | 'stop', meanwhile: () => Promise<unknown>): Promise<void>;
  /** Starts a member that is still down. */
  restore(): Promise<void>;
  dispose(): Promise<unknown>;
}

type Kind = keyof typeof PLAIN_CLIENTS;
type Server = { url: string } & Record<'start' | 'stop' | 'kill' | 'dispose', () => Promise<void>>;

const VARIABLES = { rabbitmq: 'RABBITMQ_URL', activemq: 'ACTIVEMQ_URL', bullmq: 'REDIS_URL' };

/** Its members are taken down in turn. `query` goes on each URL. */
async function serviceOf(name: string, kind: Kind, members: Server[], query = ''): Promise<Service> {
  const proxies = await Promise.all(members.map(({ url }) => openProxy(url)));
  const answers = ({ url }: Server) =>
    PLAIN_CLIENTS[kind](url).then(
      (client) => client.close().then(() => true),
      () => false,
    );
  let [downs, dials] = [0, 0];
  const down: Server[] = [];
  async function restore(): Promise<void> {
    for (const member of down.splice(0)) await member.start().then(() => until(() => answers(member)));
  }
  const url = () => Promise.resolve(members[dials++ % members.length]!.url);
  return {
    name,
    env: { [VARIABLES[kind]]: proxies.map((proxy) => proxy.url + query).join() },
    proxies,
    url,
    connect: () => url().then(PLAIN_CLIENTS[kind]),
    async takeDown(how, meanwhile) {
      await restore();
      down.push(members[downs++ % members.length]!);
      await down[0]![how]();
      if (members.length === 1) await meanwhile().then(restore);
    },
    restore,
    async dispose() {
      for (const proxy of proxies) proxy.close();
      for (const member of members) await member.dispose();
    },
  };
}

/** A primary and two replicas. Sentinels give out the servers' own addresses, so it has no proxy. */
async function sentinelService(): Promise<Service> {
  const group = await startRedisSentinels({ failover: 2000, spares: 2 });
  const members = [...group.primaries, ...group.replicas];
  const primary = async () => {
    const [, port] = (await group.sentinels[0]!.admin.call(
      'SENTINEL',
      'GET-MASTER-ADDR-BY-NAME',
      'main',
    )) as string[];
    return members.find((member) => `${member.port}` === port)!;
  };
  const url = async () => `redis://:${encodeURIComponent(PASSWORD)}@127.0.0.1:${(await primary()).port}`;
  const inStep = async () =>
    (await (await primary()).admin.info('replication')).split('state=online').length === 3;
  const down: Server[] = [];
  async function restore(): Promise<void> {
    for (const deposed of down.splice(0))
      await until(async () => (await primary()) !== deposed).then(() => deposed.start());
  }
  return {
    name: "Redis's primary",
    env: { REDIS_URL: group.url, REDIS_WAIT_FOR_REPLICAS: '1' },
    proxies: [],
    url,
    connect: () => url().then(PLAIN_CLIENTS.bullmq),
    async takeDown(how) {
      await restore();
      await until(inStep);
      down.push(await primary());
      await down[0]![how]();
    },
    restore,
    dispose: group.dispose,
  };
}

const redisService = async () => serviceOf('Redis', 'bullmq', [await startRedis()]);

/** Each starts a broker and a Redis. */
export const TARGETS = {
  rabbitmq: async (query?: string) => ({
    broker: await serviceOf('RabbitMQ', 'rabbitmq', [await startRabbitMq()], query),
    redis: await redisService(),
  }),
  activemq: async (query?: string) => ({
    broker: await serviceOf('ActiveMQ', 'activemq', [await startActiveMq()], query),
    redis: await redisService(),
  }),
  bullmq: () => redisService().then((redis) => ({ broker: redis, redis })),
  clusters: async (query?: string) => ({
    broker: await serviceOf('a node of RabbitMQ', 'rabbitmq', (await startRabbitCluster()).nodes, query),
    redis: await sentinelService(),
  }),
};

export type Target = keyof typeof TARGETS;

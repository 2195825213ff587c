import { type Broker, BROKER_NAMES, type BrokerName } from '../brokers/broker.ts';
import { MemoryBroker } from '../brokers/memory/memory-broker.ts';
import { MemoryServer } from '../brokers/memory/server.ts';
import type { Clock } from '../core/clock.ts';
import { toMilliseconds } from '../core/duration.ts';
import { ConfigError } from '../core/errors.ts';
import type { LinkOptions } from '../core/link.ts';
import { suggest } from '../core/options.ts';
import { MemoryStore } from '../state/memory/memory-store.ts';
import type { StateStore } from '../state/store.ts';

type Env = Readonly<Record<string, string | undefined>>;
type Dialing = Omit<LinkOptions, 'url'>;

/** Where a fleet's queues and state are, and how to reach them. */
export interface Servers {
  /** The broker's kind. */
  readonly kind: string;
  readonly hasStore: boolean;
  /** With no name, the fleet's. */
  connectBroker(options: Dialing, name?: BrokerName): Promise<Broker>;
  /** `namespace` keeps one fleet's state apart from another's. */
  connectStore(namespace: string, options: Dialing): Promise<StateStore>;
}

/** Queues and state inside this process. Each broker that an endpoint names has a stand-in of its own. */
export function memoryServers(clock: Clock, server = new MemoryServer(clock)): Servers {
  const store = new MemoryStore(clock);
  return {
    kind: 'memory',
    hasStore: true,
    connectBroker: (_, name) => Promise.resolve(new MemoryBroker(name ? server.standInFor(name) : server)),
    connectStore: () => Promise.resolve(store),
  };
}

interface BrokerKind {
  readonly variable: string;
  connect(options: LinkOptions, env: Env): Promise<Broker>;
}

function replicasIn({ REDIS_WAIT_FOR_REPLICAS: text = '' }: Env): number {
  if (!/^\d*$/.test(text)) throw new ConfigError('REDIS_WAIT_FOR_REPLICAS must be a whole number, such as 1');
  return Number(text);
}

// Each is loaded when it is first used.
const BROKERS: Record<BrokerName, BrokerKind> = {
  rabbitmq: {
    variable: 'RABBITMQ_URL',
    async connect(options, env) {
      const { RabbitMqBroker } = await import('../brokers/rabbitmq/rabbitmq-broker.ts');
      return RabbitMqBroker.connect({ ...options, managementUrl: env.RABBITMQ_MANAGEMENT_URL });
    },
  },
  activemq: {
    variable: 'ACTIVEMQ_URL',
    async connect(options) {
      const { ActiveMqBroker } = await import('../brokers/activemq/activemq-broker.ts');
      return ActiveMqBroker.connect(options);
    },
  },
  bullmq: {
    variable: 'REDIS_URL',
    async connect(options, env) {
      const { BullMqBroker } = await import('../brokers/bullmq/bullmq-broker.ts');
      const lockDuration = env.BULLMQ_LOCK_DURATION
        ? (toMilliseconds(env.BULLMQ_LOCK_DURATION) ?? 0)
        : undefined;
      if (lockDuration !== undefined && lockDuration < 1000)
        throw new ConfigError('BULLMQ_LOCK_DURATION must be a duration of 1s or more, such as 30s');
      const prefix = env.BULLMQ_PREFIX || undefined;
      return BullMqBroker.connect({ ...options, prefix, lockDuration, replicas: replicasIn(env) });
    },
  },
};

/** The broker that the URLs in the environment imply, if any. */
export function impliedBroker({ RABBITMQ_URL, ACTIVEMQ_URL, REDIS_URL }: Env): BrokerName | undefined {
  if (RABBITMQ_URL && ACTIVEMQ_URL)
    throw new ConfigError('Both RABBITMQ_URL and ACTIVEMQ_URL are set. Choose one with --broker');
  if (RABBITMQ_URL) return 'rabbitmq';
  if (ACTIVEMQ_URL) return 'activemq';
  return REDIS_URL ? 'bullmq' : undefined;
}

export const HOW_TO_SET_A_BROKER =
  'Set RABBITMQ_URL (amqp://guest:guest@localhost), ACTIVEMQ_URL (stomp://localhost) or REDIS_URL (redis://localhost)';

export interface ServerChoice {
  readonly env: Env;
  readonly clock: Clock;
  /** From `--broker`. */
  readonly broker?: string | undefined;
  /** With no URL set, use memory. Otherwise that is an error. */
  readonly memoryByDefault: boolean;
}

export function chooseServers({ env, clock, broker, memoryByDefault }: ServerChoice): Servers {
  const kind =
    broker ?? (env.DROVER_BROKER || impliedBroker(env)) ?? (memoryByDefault ? 'memory' : undefined);
  if (kind === undefined) throw new ConfigError(`No broker is set. ${HOW_TO_SET_A_BROKER}`);

  const urlOf = (name: BrokerName): string => {
    const url = env[BROKERS[name].variable];
    if (!url) throw new ConfigError(`The broker '${name}' needs ${BROKERS[name].variable}`);
    return url;
  };
  const connect = async (options: Dialing, name: BrokerName): Promise<Broker> =>
    BROKERS[name].connect({ ...options, url: urlOf(name) }, env);

  if (kind === 'memory') {
    // A broker that an endpoint names is real: memory would take its messages and lose them.
    const memory = memoryServers(clock);
    return {
      ...memory,
      connectBroker: (options, name) => (name ? connect(options, name) : memory.connectBroker(options)),
    };
  }
  const own = BROKER_NAMES.find((name) => name === kind);
  if (!own)
    throw new ConfigError(`There is no broker '${kind}'. ${suggest(kind, ['memory', ...BROKER_NAMES])}`);
  urlOf(own);

  return {
    kind,
    hasStore: Boolean(env.REDIS_URL),
    connectBroker: (options, name = own) => connect(options, name),
    async connectStore(namespace, options) {
      if (!env.REDIS_URL)
        throw new ConfigError('It has state that all replicas share, which is kept in Redis. Set REDIS_URL');
      const { RedisStore } = await import('../state/redis/redis-store.ts');
      return RedisStore.connect(namespace, { ...options, url: env.REDIS_URL, replicas: replicasIn(env) });
    },
  };
}

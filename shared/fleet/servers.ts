import type { Broker } from '../brokers/broker.ts';
import { MemoryBroker } from '../brokers/memory/memory-broker.ts';
import { MemoryServer } from '../brokers/memory/server.ts';
import type { Clock } from '../core/clock.ts';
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
  connectBroker(options: Dialing): Promise<Broker>;
  /** `namespace` keeps one fleet's state apart from another's. */
  connectStore(namespace: string, options: Dialing): Promise<StateStore>;
}

/** Queues and state inside this process. */
export function memoryServers(clock: Clock, server = new MemoryServer(clock)): Servers {
  const store = new MemoryStore(clock);
  return {
    kind: 'memory',
    connectBroker: () => Promise.resolve(new MemoryBroker(server)),
    connectStore: () => Promise.resolve(store),
  };
}

interface BrokerKind {
  readonly variable: string;
  connect(options: LinkOptions, env: Env): Promise<Broker>;
}

// Each is loaded when it is first used.
const BROKERS = new Map<string, BrokerKind>([
  [
    'rabbitmq',
    {
      variable: 'RABBITMQ_URL',
      async connect(options, env) {
        const { RabbitMqBroker } = await import('../brokers/rabbitmq/rabbitmq-broker.ts');
        return RabbitMqBroker.connect({ ...options, managementUrl: env.RABBITMQ_MANAGEMENT_URL });
      },
    },
  ],
]);

/** The broker that the URLs in the environment imply, if any. */
function impliedBroker({ RABBITMQ_URL, ACTIVEMQ_URL, REDIS_URL }: Env): string | undefined {
  if (RABBITMQ_URL && ACTIVEMQ_URL)
    throw new ConfigError('Both RABBITMQ_URL and ACTIVEMQ_URL are set. Choose one with --broker');
  if (RABBITMQ_URL) return 'rabbitmq';
  if (ACTIVEMQ_URL) return 'activemq';
  return REDIS_URL ? 'bullmq' : undefined;
}

export interface ServerChoice {
  readonly env: Env;
  readonly clock: Clock;
  /** From `--broker`. */
  readonly broker?: string | undefined;
  /** With no URL set, use memory. Otherwise that is an error. */
  readonly memoryByDefault: boolean;
}

export function chooseServers({ env, clock, broker, memoryByDefault }: ServerChoice): Servers {
  const stated = broker ?? (env.DROVER_BROKER || undefined);
  const kind = stated ?? impliedBroker(env) ?? (memoryByDefault ? 'memory' : undefined);
  if (kind === undefined)
    throw new ConfigError('No broker is set. Set RABBITMQ_URL, as in amqp://guest:guest@localhost');
  if (kind === 'memory') return memoryServers(clock);

  const known = BROKERS.get(kind);
  if (!known) {
    const choices = suggest(kind, ['memory', ...BROKERS.keys()]);
    throw new ConfigError(
      stated
        ? `This version has no broker '${kind}'. ${choices}`
        : 'RABBITMQ_URL is not set, and this version has no other broker. Set it, or pass --broker memory',
    );
  }
  const url = env[known.variable];
  if (!url) throw new ConfigError(`The broker '${kind}' needs ${known.variable}`);

  return {
    kind,
    connectBroker: (options) => known.connect({ ...options, url }, env),
    async connectStore(namespace, options) {
      if (!env.REDIS_URL)
        throw new ConfigError('It works with groups or batches, which are kept in Redis. Set REDIS_URL');
      const { RedisStore } = await import('../state/redis/redis-store.ts');
      return RedisStore.connect(namespace, { ...options, url: env.REDIS_URL });
    },
  };
}

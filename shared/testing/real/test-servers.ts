import type { BrokerName } from '../../brokers/broker.ts';
import { MemoryServer } from '../../brokers/memory/server.ts';
import type { Clock } from '../../core/clock.ts';
import type { Logger } from '../../core/context.ts';
import { freshId } from '../../core/ids.ts';
import type { Values } from '../../core/settings.ts';
import { chooseServers, memoryServers, type Servers } from '../../fleet/servers.ts';
import { TrackedBroker } from './tracked-broker.ts';

/** Where one test's queues and state are. */
export interface TestServers {
  readonly servers: Servers;
  /** Goes before the fleet's own prefix. */
  readonly namespace: string;
  /** A message that is on its way, if one is. */
  underWay(): string | undefined;
  /** Call it when the test's connections are closed. */
  cleanUp(log: Logger): Promise<void>;
}

export function inMemory(clock: Clock): TestServers {
  const server = new MemoryServer(clock);
  return {
    servers: memoryServers(clock, server),
    namespace: '',
    underWay: () => (server.dispatching ? 'a delivery' : undefined),
    cleanUp: () => Promise.resolve(),
  };
}

/** Messages pass through real brokers. Waits and state stay with the test's clock, which Redis and brokers cannot follow. */
export function onBroker(
  broker: string,
  env: Values,
  clock: Clock,
  onError: (error: unknown) => void,
): TestServers {
  const real = chooseServers({ env, broker, clock, memoryByDefault: false });
  const used: { name: BrokerName | undefined; tracked: TrackedBroker }[] = [];
  return {
    servers: {
      ...memoryServers(clock),
      kind: real.kind,
      async connectBroker(options, name) {
        const tracked = new TrackedBroker(await real.connectBroker(options, name), clock, onError);
        used.push({ name, tracked });
        return tracked;
      },
    },
    namespace: `test-${freshId().slice(0, 10)}.`,
    underWay: () => used.map(({ tracked }) => tracked.underWay).find(Boolean),
    async cleanUp(log) {
      for (const { name, tracked } of used) {
        const connection = await real.connectBroker({ log }, name);
        try {
          await Promise.all(tracked.destinations.map((destination) => connection.remove(destination)));
        } finally {
          await connection.close();
        }
      }
    },
  };
}

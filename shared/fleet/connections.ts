import type { Broker, BrokerName } from '../brokers/broker.ts';
import { Requester } from '../brokers/requester.ts';
import type { Clock } from '../core/clock.ts';
import type { LinkOptions } from '../core/link.ts';
import { once } from '../core/maybe-async.ts';
import { entryOf } from '../core/values.ts';
import { MemoryStore } from '../state/memory/memory-store.ts';
import type { StateStore } from '../state/store.ts';
import type { Fleet } from './fleet.ts';
import type { Servers } from './servers.ts';

export interface ConnectionOptions extends Omit<LinkOptions, 'url'> {
  readonly servers: Servers;
  readonly fleet: Pick<Fleet, 'name' | 'prefix'>;
  readonly clock: Clock;
}

/** One process's connections, shared by its stages. Each is made when it is first asked for. */
export class Connections {
  /** Those made so far: `broker` for the fleet's, another broker by its name, and `store`. */
  private readonly open = new Map<string, Broker | StateStore>();
  private readonly connecting = new Set<string>();
  private readonly brokers = new Map<string, Promise<Broker>>();
  private readonly requesters = new Map<Broker, Requester>();
  private closed = false;

  constructor(private readonly options: ConnectionOptions) {}

  /** With no name, the fleet's. */
  readonly broker = (name?: BrokerName): Promise<Broker> => {
    const role = this.roleOf(name);
    const other = role === 'broker' ? undefined : role;
    return entryOf(this.brokers, role, () =>
      this.track(role, this.options.servers.connectBroker(this.options, other)),
    );
  };

  readonly store = once(() => {
    const { servers, fleet } = this.options;
    const namespace = fleet.prefix ? `${fleet.prefix}/${fleet.name}` : fleet.name;
    return this.track('store', servers.connectStore(namespace, this.options));
  });

  readonly requester = async (name?: BrokerName): Promise<Requester> => {
    const broker = await this.broker(name);
    return entryOf(this.requesters, broker, () => new Requester(broker, this.options.clock));
  };

  /** Undefined unless this process has that connection, and it is up. */
  liveBroker(name?: BrokerName): Broker | undefined {
    return this.live(this.roleOf(name)) as Broker | undefined;
  }

  liveStore(): StateStore | undefined {
    return this.live('store') as StateStore | undefined;
  }

  get connectTimeout(): number | undefined {
    return this.options.connectTimeout;
  }

  /** False if no store is set, so that `store` would fail. */
  get sharesState(): boolean {
    return this.options.servers.hasStore;
  }

  /** State that no other replica sees. */
  newOwnStore(): StateStore {
    return new MemoryStore(this.options.clock);
  }

  get connected(): boolean {
    return [...this.open.values()].every(({ connected }) => connected);
  }

  /** Whether each is up, also one that has never been. */
  get states(): [role: string, connected: boolean][] {
    return [...this.open.keys(), ...this.connecting].map((role) => [role, this.live(role) !== undefined]);
  }

  get sendsStalled(): boolean {
    return [...this.open.values()].some((connection) => 'stalled' in connection && connection.stalled);
  }

  get requests(): Pick<Requester, 'pending' | 'lateReplies'> {
    const total = (figure: 'pending' | 'lateReplies'): number =>
      [...this.requesters.values()].reduce((sum, requester) => sum + requester[figure], 0);
    return { pending: total('pending'), lateReplies: total('lateReplies') };
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([...this.open.values()].map((connection) => connection.close()));
  }

  private roleOf(name: BrokerName | undefined): BrokerName | 'broker' {
    return name === undefined || name === this.options.servers.kind ? 'broker' : name;
  }

  private live(role: string): Broker | StateStore | undefined {
    const connection = this.open.get(role);
    return connection?.connected ? connection : undefined;
  }

  private async track<Connection extends Broker | StateStore>(
    role: string,
    connecting: Promise<Connection>,
  ): Promise<Connection> {
    this.connecting.add(role);
    const connection = await connecting.finally(() => this.connecting.delete(role));
    this.open.set(role, connection);
    if (this.closed) await connection.close();
    return connection;
  }
}

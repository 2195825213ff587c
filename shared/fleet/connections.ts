import type { Broker } from '../brokers/broker.ts';
import { Requester } from '../brokers/requester.ts';
import type { Clock } from '../core/clock.ts';
import type { LinkOptions } from '../core/link.ts';
import { once } from '../core/maybe-async.ts';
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
  /** Those made so far, by `broker` or `store`. */
  readonly open = new Map<string, Broker | StateStore>();
  private activeRequester: Requester | undefined;
  private closed = false;

  constructor(private readonly options: ConnectionOptions) {}

  readonly broker = once(() => this.track('broker', this.options.servers.connectBroker(this.options)));

  readonly store = once(() => {
    const { servers, fleet } = this.options;
    const namespace = fleet.prefix ? `${fleet.prefix}/${fleet.name}` : fleet.name;
    return this.track('store', servers.connectStore(namespace, this.options));
  });

  readonly requester = once(
    async () => (this.activeRequester = new Requester(await this.broker(), this.options.clock)),
  );

  get connected(): boolean {
    return [...this.open.values()].every(({ connected }) => connected);
  }

  get sendsStalled(): boolean {
    return [...this.open.values()].some((connection) => 'stalled' in connection && connection.stalled);
  }

  get requests(): Pick<Requester, 'pending' | 'lateReplies'> {
    return this.activeRequester ?? { pending: 0, lateReplies: 0 };
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([...this.open.values()].map((connection) => connection.close()));
  }

  private async track<Connection extends Broker | StateStore>(
    role: string,
    connecting: Promise<Connection>,
  ): Promise<Connection> {
    const connection = await connecting;
    this.open.set(role, connection);
    if (this.closed) await connection.close();
    return connection;
  }
}

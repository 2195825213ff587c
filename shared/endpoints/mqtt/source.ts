import type { IPublishPacket } from 'mqtt';
import { ignore, messageOf, Reject } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { HEADER, RESERVED_PREFIX } from '../../core/headers.ts';
import { derivedId, freshId, mixedId } from '../../core/ids.ts';
import { holdLease } from '../../core/lease.ts';
import { deferred } from '../../core/maybe-async.ts';
import { Poller } from '../../core/poller.ts';
import { TaskGroup } from '../../core/task-group.ts';
import type { Intake, Source, Work } from '../../core/work.ts';
import { decodeBody } from '../../formats/by-value.ts';
import type { Marks, Notes } from '../../state/coordination.ts';
import { Inlet } from '../inlet.ts';
import type { EndpointServices } from '../scheme.ts';
import { loadMqtt } from './dial.ts';
import type { MqttSourceSettings } from './options.ts';
import { identifierOf, Session } from './session.ts';
import { matchesTopic } from './topics.ts';

export interface Subscription {
  /** As the route has it, with any placeholders. */
  readonly written: string;
  readonly pattern: string;
  readonly codec: Codec | undefined;
}

const MOST_SEATS = 1000;
const HIGHEST = 'highest';

/**
 * A broker deals a shared subscription's messages to sessions, also to those whose client is gone for good. So the
 * sessions are numbered seats, held under leases: a replica takes the first that is free, and empties any that is left.
 */
export class MqttSource implements Source {
  readonly name = 'mqtt';
  readonly concurrency: number;
  readonly timeout: number;
  private readonly group: string;
  private readonly tasks = new TaskGroup();
  private readonly sessions = new Map<number, Session>();
  private readonly stopping = deferred();
  private own: number | undefined;
  private poller: Poller | undefined;
  private stopped = false;

  private constructor(
    private readonly subscriptions: readonly Subscription[],
    private readonly options: MqttSourceSettings,
    private readonly services: EndpointServices,
    private readonly inlet: Inlet,
    /** A seat's note lists the filters that its session has. */
    private readonly seats: { readonly leases: Marks; readonly notes: Notes },
  ) {
    ({ concurrency: this.concurrency, timeout: this.timeout } = options);
    this.group = `${services.fleet.prefix}${services.fleet.name}.${services.stage}`.replace(/[/+#]/g, '_');
  }

  static async open(
    subscriptions: readonly Subscription[],
    options: MqttSourceSettings,
    services: EndpointServices,
  ) {
    await loadMqtt();
    const store = await services.store();
    const decode = (bytes: unknown, { headers }: Work): unknown => {
      const { [HEADER.mqttTopic]: topic, [HEADER.mqttPattern]: cameBy } = headers;
      const found =
        subscriptions.find(({ written }) => written === cameBy) ??
        subscriptions.find(({ pattern }) => typeof topic === 'string' && matchesTopic(pattern, topic));
      if (!found) throw new Reject('Its topic fits no pattern of this release of the route');
      const { codec } = found;
      const contentType = headers[HEADER.mqttContentType];
      return bytes instanceof Uint8Array
        ? decodeBody(bytes, codec, typeof contentType === 'string' ? contentType : '')
        : bytes;
    };
    const inlet = await Inlet.open({ ...options, decode, watched: options.concurrency === 1 }, services);
    const name = `${services.stage}/seats`;
    return new MqttSource(subscriptions, options, services, inlet, {
      leases: store.marks(name),
      notes: store.notes(name),
    });
  }

  /** One that stands by is ready too. */
  get ready(): boolean {
    const connected =
      this.own === undefined ? !this.options.shared : this.sessions.get(this.own)?.connected === true;
    return !this.stopped && this.poller !== undefined && connected;
  }

  async start(intake: Intake): Promise<void> {
    const { clock, log } = this.services;
    await this.sit(intake);
    if (this.stopped) return;
    this.poller = new Poller(
      { clock, log, purpose: 'look after the MQTT sessions', every: this.options.lease / 2 },
      async () => {
        await (this.own === undefined ? this.sit(intake) : this.note(this.own));
        if (this.own !== undefined) await this.emptyOthers(intake);
      },
    ).start();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    this.stopping.resolve();
    await this.poller?.stop();
    await this.tasks.join();
  }

  private get filters(): string[] {
    return this.subscriptions.map(({ pattern }) => this.filterFor(pattern));
  }

  private filterFor(pattern: string): string {
    return this.options.shared ? `$share/${this.group}/${pattern}` : pattern;
  }

  private async filtersAt(seat: number): Promise<string[]> {
    return JSON.parse((await this.seats.notes.read(String(seat))) ?? '[]') as string[];
  }

  private async note(seat: number, filters = this.filters): Promise<void> {
    const { notes } = this.seats;
    const highest = Math.max(seat, Number((await notes.read(HIGHEST)) ?? 0));
    await notes.write(HIGHEST, String(highest), 2 * this.options.keep);
    await notes.write(String(seat), JSON.stringify(filters), 2 * this.options.keep);
  }

  /** Resolves when it is subscribed, or there is no seat for it. */
  private async sit(intake: Intake): Promise<void> {
    const { filters } = this;
    const token = freshId();
    for (let seat = 0; seat < (this.options.shared ? MOST_SEATS : 1) && !this.stopped; seat++) {
      if ((await this.seats.leases.claim(String(seat), token, '', this.options.lease)) !== 'claimed')
        continue;
      const stale = (await this.filtersAt(seat)).filter((filter) => !filters.includes(filter));
      await this.note(seat, [...filters, ...stale]);
      const seated = deferred();
      const holding = this.hold(seat, token, this.session(seat, filters, stale, intake), () => {
        this.own = seat;
        seated.resolve();
        return this.stopping.promise;
      });
      this.tasks.add(holding.then(seated.resolve, seated.reject), () => (this.own = undefined));
      return seated.promise;
    }
  }

  private async emptyOthers(intake: Intake): Promise<void> {
    const { leases, notes } = this.seats;
    for (let seat = Number((await notes.read(HIGHEST)) ?? 0); seat >= 0 && !this.stopped; seat--) {
      const [key, token] = [String(seat), freshId()];
      if (this.sessions.has(seat) || (await notes.read(key)) === undefined) continue;
      if ((await leases.claim(key, token, '', this.options.lease)) !== 'claimed') continue;
      const session = this.session(seat, [], [], intake);
      const emptying = this.hold(seat, token, session, async () => {
        await session.retire([...new Set([...(await this.filtersAt(seat)), ...this.filters])]);
        if (!this.stopped && this.sessions.get(seat) === session) await notes.remove(key);
      });
      this.tasks.add(
        emptying.catch((error: unknown) =>
          this.services.log.warn(`Cannot empty an MQTT session: ${messageOf(error)}`),
        ),
      );
    }
  }

  /** Keeps the session open while `use` runs, unless the stage stops or the lease is lost. */
  private async hold(seat: number, token: string, session: Session, use: () => Promise<void>): Promise<void> {
    const { clock, log } = this.services;
    const { leases } = this.seats;
    const { lease } = this.options;
    this.sessions.set(seat, session);
    try {
      await holdLease(
        { clock, log, duration: lease },
        () => leases.renew(String(seat), token, lease),
        async (lost) => {
          const taken = new Promise((resolve) => lost.addEventListener('abort', resolve));
          try {
            await Promise.race([session.open().then(use), this.stopping.promise, taken]);
          } finally {
            this.sessions.delete(seat);
            await (lost.aborted ? session.abandon() : session.close());
          }
        },
      );
    } finally {
      await leases.release(String(seat), token).catch(ignore);
    }
  }

  private session(
    seat: number,
    filters: readonly string[],
    stale: readonly string[],
    intake: Intake,
  ): Session {
    const { options, services } = this;
    const link = { url: options.url, log: services.log, connectTimeout: services.connectTimeout };
    return new Session({
      clientId: `${this.group}.${seat}`,
      options,
      filters,
      stale,
      link,
      handle: (packet) => this.handle(packet, seat, intake),
    });
  }

  private async handle(
    { topic, payload, dup, messageId = 0, properties = {} }: IPublishPacket,
    seat: number,
    intake: Intake,
  ): Promise<void> {
    const cameBy = [properties.subscriptionIdentifier ?? []].flat();
    const fitting = this.subscriptions.filter(({ pattern }) => matchesTopic(pattern, topic));
    const named = fitting.filter(({ pattern }) => cameBy.includes(identifierOf(this.filterFor(pattern))));
    const { [`${RESERVED_PREFIX}id`]: given, ...others } = properties.userProperties ?? {};
    const headers = {
      ...Object.fromEntries(
        Object.entries(others).filter(([name]) => !name.toLowerCase().startsWith(RESERVED_PREFIX)),
      ),
      ...(properties.contentType && { [HEADER.mqttContentType]: properties.contentType }),
      [HEADER.mqttTopic]: topic,
    };
    const id = typeof given === 'string' && given !== '' ? given : freshId();
    const chosen = named.length > 0 ? named : [fitting[0] ?? { written: '', pattern: '' }];
    for (const { written, pattern } of chosen) {
      const arrival = {
        id: fitting.length > 1 ? mixedId(id, pattern) : id,
        body: Buffer.from(payload),
        headers: { ...headers, [HEADER.mqttPattern]: written },
      };
      // A way round by the fleet's broker would lose the order, so there only what was running in a crash takes it.
      const key = () => derivedId(`${seat} ${messageId}`, pattern, topic, arrival.body.toString('base64'));
      await this.inlet.deliver(intake, arrival, this.concurrency === 1 ? { key: key() } : { suspect: dup });
    }
  }
}

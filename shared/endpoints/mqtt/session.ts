import type { IPublishPacket, MqttClient } from 'mqtt';
import { sleep, systemClock } from '../../core/clock.ts';
import { ignore, messageOf, Unavailable } from '../../core/errors.ts';
import { derivedId } from '../../core/ids.ts';
import { Link, type LinkOptions } from '../../core/link.ts';
import { type Connection, dial, MQTT, whileConnected } from './dial.ts';
import type { MqttSourceSettings } from './options.ts';

export interface SessionSetup {
  readonly clientId: string;
  readonly options: MqttSourceSettings;
  /** What to subscribe to on each connection, and what an earlier holder had that is no longer wanted. */
  readonly filters: readonly string[];
  readonly stale: readonly string[];
  readonly link: LinkOptions;
  /** Resolves when the message may be acknowledged. */
  handle(packet: IPublishPacket): Promise<void>;
}

/** The same for a filter in every release of a route. A message carries those of the filters that it came by. */
export const identifierOf = (filter: string): number =>
  (parseInt(derivedId(filter).slice(0, 7), 16) % 268_435_455) + 1;

/** As the callback's error, it makes the library go on to the next packet and send no acknowledgement. */
const NOT_YET = new Error('It is acknowledged later');
/** Retained messages are sent for a subscription that the session did not have, and not at each connection. */
const ONLY_WHEN_NEW = 1;
const PAUSE_AFTER_A_FAILURE = 1000;

/** One session that the broker keeps, with the messages that wait for it and those that are not yet acknowledged. */
export class Session {
  private readonly link: Link<Connection>;
  private received = 0;
  private pending = 0;
  private acknowledged: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(private readonly setup: SessionSetup) {
    this.link = new Link<Connection>(
      { ...MQTT, connect: (url, lost) => this.connect(url, lost) },
      setup.link,
    );
  }

  get connected(): boolean {
    return this.link.current !== undefined;
  }

  /** Resolves when the broker has confirmed the subscriptions. */
  open(): Promise<void> {
    return this.link.open();
  }

  /** Works off all that waits for it, and takes it out of its groups. Some brokers drop what waits when that is done first. */
  async retire(filters: readonly string[]): Promise<void> {
    const leave = async (which: readonly string[]): Promise<void> => {
      const { client } = await this.link.session();
      await whileConnected(
        client,
        client.unsubscribeAsync([...which]),
        () => new Unavailable('The connection ended'),
      );
    };
    // The answer comes after all that the broker had ready.
    const roundTrip = () => leave(['drover/nothing']);
    const catchUp = async (): Promise<void> => {
      await this.acknowledged;
      await roundTrip();
    };
    await roundTrip();
    while (this.pending >= this.setup.options.concurrency) await catchUp();
    await leave(filters);
    for (let seen = -1; seen !== this.received || this.pending > 0;) {
      seen = this.received;
      await catchUp();
    }
  }

  /** What is not acknowledged by then goes to the session's next holder. */
  async close(): Promise<void> {
    this.closed = true;
    await this.acknowledged;
    await this.link.close();
  }

  /** Another replica has it now. */
  abandon(): Promise<void> {
    this.closed = true;
    return this.link.close();
  }

  private async connect(url: URL, lost: (cause: unknown) => void): Promise<Connection> {
    const { clientId, options, filters, stale } = this.setup;
    const properties = {
      sessionExpiryInterval: Math.ceil(options.keep / 1000),
      receiveMaximum: options.concurrency,
    };
    const { client, limits } = await dial(url, { clientId, clean: false, properties }, lost, (fresh) =>
      this.listen(fresh),
    );
    const confirmed = (call: Promise<unknown>) =>
      whileConnected(client, call, () => new Unavailable('It closed the connection'));
    try {
      for (const filter of filters) {
        const named = limits.subscriptionIdentifiersAvailable !== false && {
          properties: { subscriptionIdentifier: identifierOf(filter) },
        };
        await confirmed(
          client.subscribeAsync(filter, { qos: options.qos as 0 | 1, rh: ONLY_WHEN_NEW, ...named }),
        ).catch((error: unknown) => {
          const { code = (error as { packet?: { granted?: number[] } }).packet?.granted?.[0] } = error as {
            code?: number;
          };
          throw Object.assign(new Error(`${filter}: ${messageOf(error)}`), { code });
        });
      }
      if (stale.length > 0) await confirmed(client.unsubscribeAsync([...stale]));
    } catch (error) {
      client.end(true, ignore);
      throw error;
    }
    return { client };
  }

  /** Messages run side by side, and are acknowledged in the order in which they came, as MQTT demands. */
  private listen(client: MqttClient): void {
    let inOrder = Promise.resolve(true);
    client.handleMessage = (packet, next) => {
      if (this.closed || client.stream.destroyed) return next(NOT_YET);
      this.received++;
      this.pending++;
      const settled = this.setup.handle(packet).then(
        () => true,
        (error: unknown) => (void this.startOver(client, error), false),
      );
      const turn = (inOrder = Promise.all([inOrder, settled]).then(([soFar, isSettled]) => {
        this.pending--;
        const { qos, messageId = 0 } = packet;
        if (soFar && isSettled && qos > 0 && client.connected)
          client.stream.write(Buffer.of(0x40, 2, messageId >> 8, messageId & 0xff));
        return soFar && isSettled;
      }));
      this.acknowledged = Promise.all([this.acknowledged, turn]).then(ignore);
      // The broker holds back nothing of QoS 0, so it is the reading that must wait.
      if (this.pending > 2 * this.setup.options.concurrency) void turn.then(() => next(NOT_YET));
      else next(NOT_YET);
    };
  }

  /** MQTT has no way to give one message back. The broker sends again, on a new connection, all that is unacknowledged. */
  private async startOver(client: MqttClient, cause: unknown): Promise<void> {
    if (!this.closed) await sleep(systemClock, PAUSE_AFTER_A_FAILURE);
    if (!this.closed && this.link.current?.client === client) this.link.replace(this.link.current, cause);
  }
}

import { setMaxListeners } from 'node:events';
import { ignore } from '../../../core/errors.ts';
import type { Codec } from '../../../core/format.ts';
import { freshId } from '../../../core/ids.ts';
import { holdLease } from '../../../core/lease.ts';
import { Poller } from '../../../core/poller.ts';
import type { Intake, Source } from '../../../core/work.ts';
import { toContent } from '../../../formats/content.ts';
import type { StateStore } from '../../../state/store.ts';
import { Inlet } from '../../inlet.ts';
import type { EndpointServices } from '../../scheme.ts';
import { overLimit } from '../bodies.ts';
import { Transport } from '../client/transport.ts';
import { checkHeader } from '../messages.ts';
import type { EventSettings } from './options.ts';
import { EventStream, type Following } from './stream.ts';

const READER = 'reader';

/** One replica follows all the streams, since each would get every event. The others stand by. */
export class EventSource implements Source {
  readonly name = 'sse';
  readonly concurrency: number;
  readonly timeout: number;
  private readonly stopping = new AbortController();
  private poller: Poller | undefined;
  private following: Promise<void> | undefined;

  private constructor(
    private readonly urls: readonly URL[],
    private readonly setup: Omit<Following, 'deliver'>,
    private readonly store: StateStore,
    private readonly inlet: Inlet,
  ) {
    ({ concurrency: this.concurrency, timeout: this.timeout } = setup.options);
  }

  static async open(
    urls: readonly URL[],
    options: EventSettings,
    codec: Codec | undefined,
    services: EndpointServices,
  ) {
    const { settings, stage } = services;
    const headers = Object.fromEntries(
      Object.entries(options.headers).map(([name, value]) => [
        name.toLowerCase(),
        checkHeader(name, settings.fill(value)),
      ]),
    );
    const store = await services.store();
    const decode = (data: unknown): unknown => {
      if (data === null) throw overLimit('The event, whose data is not kept,', options.maxSize);
      return codec ? codec.decode(toContent(data)) : data;
    };
    const inlet = await Inlet.open({ ...options, decode, watched: true }, services);
    const transport = new Transport({ ...options, timeout: 30_000, connections: 65_535 }, services);
    return new EventSource(
      urls,
      { options, headers, transport, services, places: store.notes(`${stage}/places`) },
      store,
      inlet,
    );
  }

  get ready(): boolean {
    return !this.stopping.signal.aborted && this.poller?.healthy === true;
  }

  start(intake: Intake): void {
    const { clock, log, stage } = this.setup.services;
    const { lease } = this.setup.options;
    const marks = this.store.marks(`${stage}/from`);
    this.poller = new Poller({ clock, log, purpose: 'take the streams', every: lease / 4 }, async () => {
      const token = freshId();
      if (this.following || (await marks.claim(READER, token, '', lease)) !== 'claimed') return;
      this.following = holdLease(
        { clock, log, duration: lease },
        () => marks.renew(READER, token, lease),
        (lost) => this.follow(intake, AbortSignal.any([lost, this.stopping.signal])),
      )
        .then(() => marks.release(READER, token))
        .catch(ignore)
        .finally(() => (this.following = undefined));
    }).start();
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.poller?.stop();
    await this.following;
    await this.setup.transport.close();
  }

  /** The lease is kept when all have ended, or another replica would ask them again. */
  private async follow(intake: Intake, signal: AbortSignal): Promise<void> {
    setMaxListeners(0, signal);
    const setup: Following = { ...this.setup, deliver: (arrival) => this.inlet.deliver(intake, arrival) };
    await Promise.all(this.urls.map((url) => new EventStream(url, setup).follow(signal)));
    if (!signal.aborted) await new Promise((resolve) => signal.addEventListener('abort', resolve));
  }
}

import { Bell } from '../../../core/clock.ts';
import { ConfigError, ignore, isRejection, messageOf, Timeout } from '../../../core/errors.ts';
import { derivedId, freshId } from '../../../core/ids.ts';
import type { Share } from '../../../core/sharing.ts';
import { TaskGroup } from '../../../core/task-group.ts';
import type { Intake, Source } from '../../../core/work.ts';
import type { EndpointServices } from '../../scheme.ts';
import { headerText } from '../messages.ts';
import { tlsOf } from '../tls.ts';
import { admit } from './access.ts';
import { type Address, defaultHost } from './address.ts';
import { Listener, type Visit } from './listener.ts';
import type { ServingSettings } from './options.ts';
import { asRefusal, type Outgoing, refusalReply, unavailable } from './outgoing.ts';
import { PathPattern } from './paths.ts';
import { RefusalLog } from './refusal-log.ts';
import { type Conversation, RequestWork, type Send } from './work.ts';
import { write } from './write.ts';

/** What is served at one path. */
export interface Page {
  readonly path: string;
  readonly methods: readonly string[] | undefined;
  /** `run` takes the request through the route. */
  answer(visit: Visit, id: string, run: (conversation: Conversation) => Promise<Outgoing>): Promise<Outgoing>;
}

/** A caller that repeats a request with the same key makes the same message, and so outputs with the same ids. */
function idOf({ request: { headers, method, path } }: Visit, stage: string): string {
  const key = headerText(headers['idempotency-key']);
  return key ? derivedId(stage, method, path, key) : freshId();
}

function shareListener(
  { secure, host, port }: Address,
  options: ServingSettings,
  services: EndpointServices,
): Share<Listener> {
  if (secure !== (options.cert !== undefined))
    throw new ConfigError("Serving https: needs the options 'cert' and 'key', and http: takes neither");
  const tls = secure ? { ...tlsOf(options), requestCert: options.ca !== undefined } : undefined;
  const name = host ?? defaultHost(services.settings);
  const make = () =>
    services.portsOnDemand ? new Listener('127.0.0.1', 0, tls) : new Listener(name, port, tls);
  const share = services.sharing.take(['listener', name, port], make, (listener) => listener.close());
  if (JSON.stringify(share.value.tls) === JSON.stringify(tls)) return share;
  void share.release();
  throw new ConfigError(`The routes on port ${port} must have the same scheme and certificates`);
}

/** Serves a route's pages, within its limits. */
export class HttpSource implements Source {
  readonly name = 'http';
  readonly concurrency: number;
  readonly timeout: number;
  ready = false;
  private readonly visits = new TaskGroup();
  private readonly stopping: Bell;
  private readonly paths: PathPattern[];
  private readonly refusals: RefusalLog;
  private listener: Share<Listener> | undefined;
  private admitted = 0;
  private unmounts: (() => void)[] = [];

  constructor(
    private readonly address: Address,
    private readonly pages: readonly Page[],
    private readonly options: ServingSettings,
    private readonly services: EndpointServices,
  ) {
    [this.concurrency, this.timeout] = [options.concurrency, options.timeout ?? 30_000];
    this.stopping = new Bell(services.clock);
    this.refusals = new RefusalLog(services);
    this.paths = pages.map(({ path }) => new PathPattern(path));
  }

  async start(intake: Intake): Promise<void> {
    const { value: listener } = (this.listener = shareListener(this.address, this.options, this.services));
    for (const [at, page] of this.pages.entries()) {
      const serve = (visit: Visit): Promise<void> => {
        const serving = this.serve(page, visit, intake);
        this.visits.add(serving);
        return serving;
      };
      this.unmounts.push(
        listener.mount({ path: this.paths[at] as PathPattern, methods: page.methods, serve }),
      );
    }
    this.ready = true;
    if (!this.services.portsOnDemand) this.services.log.info(`Serving ${await this.url()}`);
  }

  async url(): Promise<string> {
    if (!this.listener) throw new ConfigError(`The route '${this.services.stage}' has not started`);
    return (await this.listener.value.listen()) + this.address.path;
  }

  async stop(): Promise<void> {
    this.ready = false;
    this.stopping.ring();
    await this.visits.join();
    for (const unmount of this.unmounts) unmount();
    await this.listener?.release();
  }

  private async serve(page: Page, visit: Visit, intake: Intake): Promise<void> {
    const { stage, log, settings } = this.services;
    const { response } = visit;
    const id = idOf(visit, stage);
    const send: Send = (outgoing, signal) => {
      if (!this.ready && !response.headersSent) response.setHeader('connection', 'close');
      return write(response, outgoing, this.options.transferTimeout, signal);
    };
    try {
      const preflight = admit(visit, this.options);
      if (preflight) {
        await send(preflight);
        return;
      }
      if (!this.ready) throw unavailable();
      if (this.admitted >= this.concurrency) throw unavailable('It has too many requests now');
      this.admitted++;
      try {
        await send(await page.answer(visit, id, (conversation) => this.run(id, conversation, intake, send)));
      } finally {
        this.admitted--;
      }
    } catch (error) {
      const reason = messageOf(error, (text) => settings.mask(text));
      if (isRejection(error)) this.refusals.note(id, error, reason);
      else log.warn({ messageId: id }, `Turned a request away: ${reason}`);
      await send(refusalReply(asRefusal(error, reason), id)).catch(ignore);
    }
  }

  /** A route that states a retry policy is run again while its caller waits. */
  private async run(id: string, conversation: Conversation, intake: Intake, send: Send) {
    const work = new RequestWork(id, this.timeout, conversation, send, (error, reason) =>
      this.blame(id, error, reason),
    );
    for (;;) {
      await intake.run(work);
      const { wait } = work;
      work.wait = undefined;
      if (wait !== undefined && this.ready) await this.stopping.wait(wait);
      if (wait === undefined || !this.ready) return work.outcome;
    }
  }

  /** Gives the error that the caller is told of. Time that ran out during an outage is the outage's fault. */
  private blame(id: string, error: unknown, reason: string): unknown {
    if (isRejection(error)) this.refusals.note(id, error, reason);
    const away = error instanceof Timeout ? this.services.serversAway() : [];
    if (away.length === 0) return error;
    this.refusals.note(
      id,
      unavailable(),
      `Its time ran out with no connection to the ${away.join(' or the ')}`,
    );
    return unavailable();
  }
}

import { Bell, systemClock } from './clock.ts';
import type { Logger } from './context.ts';
import { formatDuration } from './duration.ts';
import { ConfigError, DroverError, ignore, messageOf, Unavailable } from './errors.ts';
import { explainTlsFailure } from './tls.ts';

/** How a broker or store reaches its server. */
export interface LinkOptions {
  /** One URL, or several with commas between them, tried in turn. */
  readonly url: string;
  readonly log: Logger;
  /** How long to keep trying for the first connection. Zero tries each URL once. */
  readonly connectTimeout?: number | undefined;
  /** How long one call may take, a wait for the connection included. */
  readonly callTimeout?: number | undefined;
}

export interface Dialer<Session> {
  /** The server's kind, for messages. */
  readonly server: string;
  readonly protocols: readonly string[];
  /** For whoever gives a URL of another kind. */
  readonly hint?: string;
  /** Calls `lost` when the session ends by itself. */
  connect(url: URL, lost: (cause: unknown) => void): Promise<Session>;
  disconnect(session: Session): Promise<void>;
  /** Words a refusal that waiting cannot mend, such as a wrong password. Undefined for any other error. */
  explainRefusal(error: unknown): string | undefined;
}

const FIRST_PAUSE = 50;
const LONGEST_PAUSE = 2000;

/** Keeps one connection to a server alive. Networks live in real time, so it does not use the injected clock. */
export class Link<Session> {
  /** Undefined while the server is away. */
  current: Session | undefined;
  readonly callTimeout: number;
  /** Rings when the link comes up or is closed. */
  readonly changed = new Bell(systemClock);
  private readonly urls: URL[];
  private turn = 0;
  private repeating = 0;
  private closed = false;

  constructor(
    private readonly dialer: Dialer<Session>,
    private readonly options: LinkOptions,
  ) {
    this.urls = parseUrls(options.url, dialer);
    this.callTimeout = options.callTimeout ?? 30_000;
  }

  /** Names the server with no credentials. */
  get label(): string {
    const places = this.urls.map(({ protocol, host, pathname }) => `${protocol}//${host}${pathname}`);
    return `${this.dialer.server} at ${places.join(', ')}`;
  }

  /** The server is away, or is refusing calls. */
  get stalled(): boolean {
    return this.current === undefined || this.repeating > 0;
  }

  async open(): Promise<void> {
    const { connectTimeout = 0, log } = this.options;
    const deadline = Date.now() + connectTimeout;
    for (let round = 0; !this.closed; round++) {
      try {
        await this.dialEach();
        return;
      } catch (cause) {
        const refusal = this.refusalIn(cause);
        const problem = refusal ?? `Cannot reach ${this.label}: ${messageOf(cause)}`;
        if (refusal || Date.now() >= deadline)
          throw new DroverError('DROVER_UNREACHABLE', problem, { cause });
        if (round === 0) log.warn(`${problem}. Trying for ${formatDuration(connectTimeout)}`);
        await this.pause(round);
      }
    }
    throw new Unavailable(`The connection to ${this.label} is closed`);
  }

  /** The live session. It waits for one until the deadline. */
  async session(deadline = Date.now() + this.callTimeout): Promise<Session> {
    while (!this.current) {
      if (this.closed) throw new Unavailable(`The connection to ${this.label} is closed`);
      if (Date.now() >= deadline) throw new Unavailable(`Cannot reach ${this.label}`);
      await this.changed.wait(deadline - Date.now());
    }
    return this.current;
  }

  /**
   * Makes a call again for as long as it meets an outage, until the deadline. Its unit of work keeps its slot
   * meanwhile, so a server that is full slows the source, and the route's earlier effects are not repeated.
   */
  async repeat<T>(call: () => Promise<T>, firstFailure: unknown, deadline: number): Promise<T> {
    this.repeating++;
    try {
      for (let round = 0, failure = firstFailure; ; round++) {
        if (!(failure instanceof Unavailable)) throw failure;
        await this.pause(round, deadline - Date.now());
        if (this.closed || Date.now() >= deadline) throw failure;
        try {
          return await call();
        } catch (error) {
          failure = error;
        }
      }
    } finally {
      this.repeating--;
    }
  }

  /** Makes a call on the live session, and again after each outage that it meets, within the time of one call. */
  call<T>(task: (session: Session, deadline: number) => Promise<T>): Promise<T> {
    const deadline = Date.now() + this.callTimeout;
    const attempt = async (): Promise<T> => task(this.current ?? (await this.session(deadline)), deadline);
    return attempt().catch((error: unknown) => this.repeat(attempt, error, deadline));
  }

  /** Gives up a session that has ended or is of no more use, and gets another. */
  replace(session: Session | undefined, cause: unknown): void {
    if (session === undefined || session !== this.current) return;
    this.current = undefined;
    this.options.log.warn(`Lost ${this.label}: ${messageOf(cause)}. Reconnecting`);
    this.dialer.disconnect(session).catch(ignore);
    this.turn++;
    void this.reconnect();
  }

  async close(): Promise<void> {
    const session = this.current;
    this.closed = true;
    this.current = undefined;
    this.changed.ring();
    if (session) await this.dialer.disconnect(session).catch(ignore);
  }

  private async reconnect(): Promise<void> {
    let reported: string | undefined;
    for (let round = 0; ; round++) {
      await this.pause(round);
      if (this.closed) return;
      try {
        await this.dialEach();
        this.options.log.info(`Connected again to ${this.label}`);
        return;
      } catch (error) {
        const refusal = this.refusalIn(error);
        if (refusal && refusal !== reported) this.options.log.error(`${(reported = refusal)}. Still trying`);
      }
    }
  }

  private refusalIn(error: unknown): string | undefined {
    if (error instanceof ConfigError) return `Cannot use ${this.label}: ${messageOf(error)}`;
    const reason = explainTlsFailure(error) ?? this.dialer.explainRefusal(error);
    return reason && `Refused by ${this.label}: ${reason}`;
  }

  /** If all fail, a refusal is what it throws, since a standby that is away must not hide a wrong password. */
  private async dialEach(): Promise<void> {
    let failure: unknown;
    for (let left = this.urls.length; ; left--, this.turn++) {
      try {
        await this.dial(this.urls[this.turn % this.urls.length] as URL);
        return;
      } catch (error) {
        if (!this.refusalIn(failure)) failure = error;
        if (left === 1) throw failure;
      }
    }
  }

  private async dial(url: URL): Promise<void> {
    const attempt: { session?: Session; endedBy?: unknown } = {};
    const session = await this.dialer.connect(url, (cause) => {
      attempt.endedBy = cause;
      this.replace(attempt.session, cause);
    });
    if (this.closed || attempt.endedBy !== undefined) {
      await this.dialer.disconnect(session).catch(ignore);
      throw new Unavailable(messageOf(attempt.endedBy ?? 'closed while connecting'));
    }
    this.current = attempt.session = session;
    this.changed.ring();
  }

  /** Jittered, so that a fleet does not come back in step. */
  private async pause(round: number, longest = LONGEST_PAUSE): Promise<void> {
    const pause = Math.min(FIRST_PAUSE * 2 ** round, LONGEST_PAUSE) * (0.5 + Math.random() / 2);
    if (!this.closed && longest > 0) await this.changed.wait(Math.min(pause, longest + 1));
  }
}

function parseUrls(
  list: string,
  { server, protocols, hint }: Pick<Dialer<unknown>, 'server' | 'protocols' | 'hint'>,
): URL[] {
  return list.split(/,\s*(?=[a-z+]+:\/\/)/i).map((text) => {
    const url = URL.canParse(text) ? new URL(text) : undefined;
    // An '@' after the host means that a raw '/', '?' or '#' in the password has cut the URL in the wrong place.
    const sound = url?.host && !`${url.pathname}${url.search}${url.hash}`.includes('@');
    if (sound && protocols.includes(url.protocol)) return url;
    throw new ConfigError(
      `The URL of ${server} is not valid. It must start with ${protocols.map((each) => `${each}//`).join(' or ')}, and have special characters in its password percent-encoded. For failover, list URLs with commas between them${hint ? `. ${hint}` : ''}`,
    );
  });
}

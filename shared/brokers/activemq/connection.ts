import type { Socket } from 'node:net';
import { unescape } from 'node:querystring';
import stompit from 'stompit';
import { systemClock, within } from '../../core/clock.ts';
import { ConfigError, DroverError, ignore, messageOf, Unavailable } from '../../core/errors.ts';
import { coalesceWrites } from '../../core/sockets.ts';
import { explainTlsFailure } from '../../core/tls.ts';
import { type Frame, type FrameHeaders, headerLines, mendParser, whenRead } from './frames.ts';
import { acknowledgePromptly, openSocket } from './socket.ts';

const HEARTBEAT_SECONDS = 10;
const CONNECT_TIMEOUT = 5000;
const CLOSE_TIMEOUT = 2000;
const OVERDUE_CHECK = 250;

/** The broker's answer to a frame that it will not act on. */
export class BrokerError extends Unavailable {
  constructor({ headers, body }: Frame) {
    // Classic's body is a Java stack trace, whose first line says more than the header. Artemis may quote the message.
    const [, kind, detail] = /^[\w.]+\.(\w+Exception): (.*)/.exec(body.toString()) ?? [];
    const text = kind ? `${kind}: ${detail ?? ''}` : (headers.message ?? 'it gave no reason');
    super(text.replace(/\w*Message\[.*/s, '').trim());
  }

  /** The login lacks a permission. */
  get forbidden(): boolean {
    return /not authorized|does not have permission/.test(this.message);
  }
}

/** The broker has not answered a call by its deadline. */
export class Overdue extends Error {}

interface Call {
  readonly madeAt: number;
  readonly deadline: number;
  resolve(): void;
  reject(error: Error): void;
}

/**
 * One STOMP connection. stompit logs in, keeps the heartbeats and reads. Frames are written here, because it waits
 * for each frame to reach the network before it begins the next.
 */
export class StompConnection {
  /** Why it ended. */
  endedBy: Error | undefined;
  private readonly client: stompit.Client;
  private readonly calls = new Map<string, Call>();
  private readonly listeners = new Map<string, (frame: Frame) => void>();
  private readonly endListeners: ((cause: Error) => void)[] = [];
  private readonly watch: NodeJS.Timeout;
  private lastId = 0;
  private reached = false;

  private constructor(
    private readonly socket: Socket,
    private readonly heartbeat: number,
  ) {
    coalesceWrites(socket.setNoDelay(true));
    this.client = new stompit.Client(socket, {
      heartbeatDelayMargin: 1.5 * heartbeat,
      heartbeatOutputMargin: 1.5 * heartbeat,
      // What the broker took it must be able to deliver: a limit here would block the queue for good.
      maxLineLength: Infinity,
      maxHeaders: Infinity,
    });
    mendParser(this.client);
    this.client.on('error', (error: Error) => this.end(error));
    socket.on('connect', () => (this.reached = true));
    socket.on('close', () => this.end(new Error('the connection was closed')));
    this.watch = setInterval(this.endIfOverdue, OVERDUE_CHECK).unref();
  }

  static async open(url: URL): Promise<StompConnection> {
    const heartbeat = 1000 * Number(url.searchParams.get('heartbeat') ?? HEARTBEAT_SECONDS);
    if (!Number.isInteger(heartbeat / 1000) || heartbeat < 1000)
      throw new ConfigError('its heartbeat must be a whole number of seconds, 1 or more');
    const connection = new StompConnection(openSocket(url), heartbeat);
    try {
      if (await within(systemClock, CONNECT_TIMEOUT, connection.logIn(url))) return connection;
      throw new Error('it does not answer');
    } catch (error) {
      connection.end(error as Error);
      if (error instanceof DroverError || explainTlsFailure(error) || !connection.reached) throw error;
      throw new Error(
        `no login was possible (${messageOf(error)}). Is that its STOMP port, and does it use TLS?`,
        { cause: error },
      );
    }
  }

  /** The broker's name and version. */
  get server(): string {
    return this.client.headers.server ?? '';
  }

  /** For how long the oldest call has had no answer. */
  get keptWaiting(): number {
    const [oldest] = this.calls.values();
    return oldest ? Date.now() - oldest.madeAt : 0;
  }

  onEnd(listener: (cause: Error) => void): void {
    this.endListeners.push(listener);
  }

  nextId(): string {
    return String(++this.lastId);
  }

  /** Nothing answers it. After the end it does nothing. */
  write(command: string, lines: string, body?: Uint8Array): void {
    if (this.endedBy) return;
    if (!body?.length) return void this.socket.write(`${command}\n${lines}\n\0`);
    this.socket.write(`${command}\n${lines}\n`);
    this.socket.write(body);
    this.socket.write('\0');
  }

  /** Resolves at the broker's receipt. If none has come by the deadline, the connection is ended. */
  call(command: string, lines: string, deadline: number, body?: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.endedBy) throw outage(this.endedBy);
      const id = this.nextId();
      this.calls.set(id, { madeAt: Date.now(), deadline, resolve, reject });
      this.write(command, `${lines}receipt:${id}\n`, body);
    });
  }

  /** Resolves, once the broker has confirmed, to the function that unsubscribes. */
  async subscribe(
    headers: FrameHeaders,
    deadline: number,
    listener: (frame: Frame) => void,
  ): Promise<() => void> {
    const id = this.nextId();
    this.listeners.set(id, listener);
    try {
      await this.call('SUBSCRIBE', headerLines({ ...headers, id }), deadline);
    } catch (error) {
      this.listeners.delete(id);
      throw error;
    }
    return () => {
      if (this.listeners.delete(id)) this.write('UNSUBSCRIBE', `id:${id}\n`);
    };
  }

  /** The receipt shows that the broker has acted on all that was written. */
  async close(): Promise<void> {
    this.listeners.clear();
    await this.call('DISCONNECT', '', Date.now() + CLOSE_TIMEOUT).catch(ignore);
    this.end(new Error('the connection was closed'));
  }

  private logIn({ hostname, username, password }: URL): Promise<void> {
    const [login, passcode] = [unescape(username), unescape(password)];
    if (/[\r\n\0]/.test(login + passcode))
      throw new ConfigError('STOMP cannot carry a line break in a login');
    const { client, heartbeat } = this;
    return new Promise((resolve, reject) => {
      this.onEnd(reject);
      client.once('connect', () => {
        client.setCommandHandler('MESSAGE', whenRead(this.onMessage));
        client.setCommandHandler('RECEIPT', whenRead(this.onReceipt));
        client.setCommandHandler('ERROR', whenRead(this.onError));
        acknowledgePromptly(this.socket);
        resolve();
      });
      client.connect({
        'accept-version': '1.2',
        // With the margins, each side sends twice per heartbeat, and gives up after two silent ones.
        'heart-beat': `${2 * heartbeat},${heartbeat / 2}`,
        host: hostname,
        ...(login && { login, passcode }),
      });
      client.setCommandHandler('ERROR', whenRead(this.onError));
    });
  }

  private readonly onMessage = (frame: Frame): void => {
    this.listeners.get(frame.headers.subscription ?? '')?.(frame);
  };

  private readonly onReceipt = (frame: Frame): void => {
    this.takeCall(frame)?.resolve();
  };

  /** An error that names no call may be about any frame, such as one inside a transaction. */
  private readonly onError = (frame: Frame): void => {
    const call = this.takeCall(frame);
    if (call) call.reject(new BrokerError(frame));
    else this.end(new BrokerError(frame));
  };

  private takeCall({ headers: { 'receipt-id': id = '' } }: Frame): Call | undefined {
    const call = this.calls.get(id);
    this.calls.delete(id);
    return call;
  }

  private readonly endIfOverdue = (): void => {
    const now = Date.now();
    if ([...this.calls.values()].some(({ deadline }) => deadline <= now))
      this.end(new Overdue('no answer in time'));
  };

  private end(cause: Error): void {
    if (this.endedBy) return;
    this.endedBy = cause;
    clearInterval(this.watch);
    this.client.destroy();
    for (const listener of this.endListeners) listener(cause);
    for (const call of this.calls.values()) call.reject(outage(cause));
    this.calls.clear();
  }
}

export const outage = (cause: Error): Unavailable =>
  cause instanceof BrokerError
    ? cause
    : new Unavailable(`The connection to ActiveMQ ended: ${messageOf(cause)}`, { cause });

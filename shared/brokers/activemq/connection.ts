import type { Socket } from 'node:net';
import { unescape } from 'node:querystring';
import stompit from 'stompit';
import { systemClock, within } from '../../core/clock.ts';
import { ConfigError, DroverError, ignore, messageOf } from '../../core/errors.ts';
import { once } from '../../core/maybe-async.ts';
import { coalesceWrites } from '../../core/sockets.ts';
import { explainTlsFailure } from '../../core/tls.ts';
import { BrokerError, outage, Overdue } from './errors.ts';
import { type Frame, type FrameHeaders, headerLines, whenRead } from './frames.ts';
import { type Identity, mendParser } from './parser.ts';
import { readOptions } from './url.ts';
import { acknowledgePromptly, openSocket } from './socket.ts';

const CONNECT_TIMEOUT = 5000;
const CLOSE_TIMEOUT = 2000;
const OVERDUE_CHECK = 250;

interface Listener {
  /** Its messages stay with the broker until they are acknowledged. */
  readonly consumes: boolean;
  receive(frame: Frame): void;
}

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
  private readonly socket: Socket;
  private readonly client: stompit.Client;
  private readonly calls = new Map<string, Call>();
  private readonly listeners = new Map<string, Listener>();
  private readonly endListeners: ((cause: Error) => void)[] = [];
  private readonly watch: NodeJS.Timeout;
  private lastId = 0;
  private reached = false;
  private unreadable: Error | undefined;

  private constructor(
    url: URL,
    private readonly heartbeat: number,
  ) {
    const socket = (this.socket = openSocket(url));
    coalesceWrites(socket.setNoDelay(true));
    this.client = new stompit.Client(socket, {
      heartbeatDelayMargin: 1.5 * heartbeat,
      heartbeatOutputMargin: 1.5 * heartbeat,
      // What the broker took it must be able to deliver: a limit here would block the queue for good.
      maxLineLength: Infinity,
      maxHeaders: Infinity,
    });
    mendParser(this.client, this.onUnreadable);
    this.client.on('error', (error: Error) => this.end(error));
    socket.on('connect', () => (this.reached = true));
    socket.on('close', () => this.end(new Error('the connection was closed')));
    // After the socket has been read, so that a blocked event loop is not taken for a silent broker.
    this.watch = setInterval(() => setImmediate(this.endIfOverdue), OVERDUE_CHECK).unref();
  }

  static async open(url: URL): Promise<StompConnection> {
    const connection = new StompConnection(url, readOptions(url).heartbeat);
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
    if (!this.socket.writable) return;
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

  /** Resolves, once the broker has confirmed, to the function that unsubscribes. Until that has, messages still come. */
  async subscribe(
    headers: FrameHeaders,
    deadline: number,
    receive: (frame: Frame) => void,
  ): Promise<() => Promise<void>> {
    const id = this.nextId();
    this.listeners.set(id, { receive, consumes: headers.ack !== undefined && !headers.browser });
    try {
      await this.call('SUBSCRIBE', headerLines({ ...headers, id }), deadline);
    } catch (error) {
      this.listeners.delete(id);
      throw error;
    }
    return once(async () => {
      await this.call('UNSUBSCRIBE', `id:${id}\n`, Infinity).catch(ignore);
      this.listeners.delete(id);
    });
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
    this.listeners.get(frame.headers.subscription ?? '')?.receive(frame);
  };

  /** It would come again on every connection. Refusing it makes the broker keep it whole, in its own dead-letter queue. */
  private readonly onUnreadable = ({
    ack = '',
    subscription = '',
    destination,
    'message-id': id,
  }: Identity): void => {
    const refused = this.listeners.get(subscription)?.consumes;
    const what = `STOMP cannot carry the message ${id ?? ''} of ${destination ?? 'a queue'}`.replaceAll(
      '\\c',
      ':',
    );
    if (refused) this.write('NACK', `id:${ack}\n`);
    // The broker closes its end once it has read this. Closing first could lose what it has not read.
    this.write('DISCONNECT', '');
    this.socket.unpipe().resume().end();
    this.unreadable = new Error(refused ? `${what}, so it is left to ActiveMQ's dead-letter queue` : what);
    setTimeout(() => this.end(new Error('no answer in time')), CLOSE_TIMEOUT).unref();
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

  private end(lastCause: Error): void {
    if (this.endedBy) return;
    const cause = this.unreadable ?? lastCause;
    this.endedBy = cause;
    clearInterval(this.watch);
    this.client.destroy();
    for (const listener of this.endListeners) listener(cause);
    for (const call of this.calls.values()) call.reject(outage(cause));
    this.calls.clear();
  }
}

import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createSecureServer, type ServerOptions } from 'node:https';
import type { AddressInfo } from 'node:net';
import { systemClock, within } from '../../../core/clock.ts';
import { codeOf, ConfigError, ignore, messageOf } from '../../../core/errors.ts';
import type { HttpRequest } from '../messages.ts';
import { Refusal, refusalReply } from './outgoing.ts';
import type { PathPattern } from './paths.ts';
import { write } from './write.ts';

/** One request, with the means to read and answer it. */
export interface Visit {
  readonly request: HttpRequest;
  readonly incoming: IncomingMessage;
  readonly response: ServerResponse;
}

export interface Mount {
  readonly path: PathPattern;
  /** Undefined for any. */
  readonly methods: readonly string[] | undefined;
  /** It must not reject. */
  serve(visit: Visit): Promise<void>;
}

/** Longer than a load balancer's usual minute, so that it is never the server that closes a connection under a call. */
const KEEP_ALIVE = 75_000;
const HEADERS_TIMEOUT = 20_000;
const LAST_BYTES = 1500;

export const isPreflight = ({ method, headers }: Pick<HttpRequest, 'method' | 'headers'>): boolean =>
  method === 'OPTIONS' && headers['access-control-request-method'] !== undefined;

/** One port, for all the routes of a process that name it. */
export class Listener {
  private readonly server: Server;
  private mounts: Mount[] = [];
  private listening: Promise<string> | undefined;

  constructor(
    private readonly host: string,
    private readonly port: number,
    readonly tls: ServerOptions | undefined,
  ) {
    const limits = { requestTimeout: 0, headersTimeout: HEADERS_TIMEOUT, connectionsCheckingInterval: 5000 };
    this.server = tls ? createSecureServer({ ...limits, ...tls }) : createServer(limits);
    this.server.keepAliveTimeout = KEEP_ALIVE;
    // The route says 100 Continue only when it wants the body.
    for (const event of ['request', 'checkContinue'])
      this.server.on(
        event,
        (incoming: IncomingMessage, response: ServerResponse) => void this.dispatch(incoming, response),
      );
  }

  /** The result takes it off again. */
  mount(mount: Mount): () => void {
    const clashes = ({ path, methods }: Mount): boolean =>
      path.shape === mount.path.shape &&
      (methods && mount.methods
        ? methods.some((each) => mount.methods?.includes(each))
        : methods === mount.methods);
    if (this.mounts.some(clashes))
      throw new ConfigError(`Two routes serve ${mount.path.text} on port ${this.port}`);
    const rank = ({ path, methods }: Mount): string => `${path.shape}\0${methods ? 0 : 1}`;
    this.mounts = [...this.mounts, mount].sort((first, second) => (rank(first) < rank(second) ? -1 : 1));
    return () => (this.mounts = this.mounts.filter((each) => each !== mount));
  }

  /** Resolves to its origin. */
  listen(): Promise<string> {
    const { server, host, port } = this;
    return (this.listening ??= once(server.listen({ host, port, backlog: 4096 }), 'listening').then(
      () => {
        server.on('error', ignore);
        const name = host.includes(':') ? `[${host}]` : host;
        return `${this.tls ? 'https' : 'http'}://${name}:${(server.address() as AddressInfo).port}`;
      },
      (cause: unknown) => {
        const why = codeOf(cause) === 'EADDRINUSE' ? 'the port is in use' : messageOf(cause);
        throw new ConfigError(`Cannot serve HTTP at ${host}:${port}: ${why}`, { cause });
      },
    ));
  }

  async close(): Promise<void> {
    if (!(await this.listening?.catch(ignore))) return;
    await within(systemClock, LAST_BYTES, once(this.server.close(), 'close'));
    this.server.closeAllConnections();
  }

  private async dispatch(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    let found: [Mount, HttpRequest];
    try {
      found = this.find(incoming);
    } catch (error) {
      const refusal = error instanceof Refusal ? error : new Refusal(400, 'The path is not valid');
      return write(response, refusalReply(refusal), HEADERS_TIMEOUT).catch(ignore);
    }
    return found[0].serve({ request: found[1], incoming, response });
  }

  private find({ url: target = '', method = '', headers }: IncomingMessage): [Mount, HttpRequest] {
    // This resolves `..`, and a second slash names no host.
    const {
      pathname: path,
      search,
      searchParams,
    } = new URL(target.startsWith('/') ? `http://host${target}` : target);
    if (/(^|\/|%2f|%5c)(\.|%2e){2}($|\/|;|%2f|%5c)/i.test(path)) throw new URIError();
    const matches = this.mounts.flatMap((mount) => {
      const match = mount.path.match(path);
      return match ? { mount, match } : [];
    });
    if (matches.length === 0) throw new Refusal(404, 'There is nothing at this path');
    const asked = isPreflight({ method, headers })
      ? String(headers['access-control-request-method'])
      : method;
    const takes = (wanted: string) => matches.find(({ mount }) => mount.methods?.includes(wanted) ?? true);
    const chosen = takes(asked) ?? (asked === 'HEAD' ? takes('GET') : undefined);
    if (chosen)
      return [
        chosen.mount,
        { method, path, search, query: Object.fromEntries(searchParams), headers, ...chosen.match },
      ];
    const allow = [...new Set(matches.flatMap(({ mount }) => mount.methods ?? []))].join(', ');
    throw new Refusal(405, `This path takes ${allow}`, { allow });
  }
}

// Who may reach the console.
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { ConfigError } from '../../shared/core/errors.ts';
import { hasBearer } from '../../shared/endpoints/http/server/access.ts';
import { Refusal } from '../../shared/endpoints/http/server/outgoing.ts';

export interface Access {
  readonly host?: string | undefined;
  readonly token?: string | undefined;
  /** The names by which it may be reached, beside `localhost` and any IP address. */
  readonly allowHosts?: readonly string[] | undefined;
}

const SHORTEST_TOKEN = 16;

const isLoopback = (host: string): boolean =>
  host === 'localhost' || host === '::1' || (isIP(host) === 4 && host.startsWith('127.'));

export class Guard {
  private readonly names: string[];
  private readonly token: string | undefined;

  /** Throws if the console would be open to other machines. A name means a proxy, which others can reach too. */
  constructor({ host = '127.0.0.1', token, allowHosts = [] }: Access) {
    this.token = token === '' ? undefined : token;
    if (this.token === undefined && (!isLoopback(host) || allowHosts.length > 0))
      throw new ConfigError(
        `A console that is reached at ${allowHosts[0] ?? host} needs a token. Set DROVER_UI_TOKEN`,
      );
    if (this.token !== undefined && !new RegExp(`^[!-~]{${SHORTEST_TOKEN},}$`).test(this.token))
      throw new ConfigError(
        `The console's token needs ${SHORTEST_TOKEN} or more ASCII characters, and no space`,
      );
    this.names = ['localhost', host, ...allowHosts].map((name) =>
      name.toLowerCase().replace(/^([^:]*):\d+$/, '$1'),
    );
  }

  /** Another site can point a name of its own at this address, but cannot make a browser send one of ours. */
  checkHost({ headers: { host = '' } }: IncomingMessage): void {
    const name = /^(?:\[(.*)\]|([^:]*))(?::\d+)?$/.exec(host.toLowerCase())?.slice(1).find(Boolean) ?? '';
    if (!isIP(name) && !this.names.includes(name))
      throw new Refusal(403, 'The console does not answer to this host name. See --allow-host');
  }

  /** Even a look has effects on a broker, so no other site's page may ask for one. */
  checkCall(request: IncomingMessage): void {
    const { origin, host, 'content-type': type = '' } = request.headers;
    if (origin !== undefined && !(URL.canParse(origin) && new URL(origin).host === host?.toLowerCase()))
      throw new Refusal(403, "Only the console's own page may call it");
    if (!/^application\/json\s*(;|$)/i.test(type)) throw new Refusal(415, 'A call must be application/json');
    if (this.token !== undefined && !hasBearer(request.headers.authorization, this.token))
      throw new Refusal(401, 'The console needs its token');
  }
}

import { unescape } from 'node:querystring';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import type { RedisOptions } from 'ioredis';
import { ConfigError } from '../../core/errors.ts';
import { tlsOptions, usesTls } from '../../core/tls.ts';

export const REDIS_PROTOCOLS = ['redis:', 'rediss:', 'redis+sentinel:', 'rediss+sentinel:'];

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface RedisUrl {
  readonly address: Address;
  /** Set if the address is a Sentinel's: the name under which it watches the primary, and its own login. */
  readonly sentinel: Pick<RedisOptions, 'name' | 'sentinelUsername' | 'sentinelPassword'> | undefined;
  /** For every server that holds data. */
  readonly access: Pick<RedisOptions, 'username' | 'password' | 'db' | 'family'> & {
    tls?: ConnectionOptions;
  };
}

export function readRedisUrl(url: URL): RedisUrl {
  const bySentinel = url.protocol.endsWith('+sentinel:');
  const path = bySentinel ? /^\/(?<name>[^/]+)(\/(?<db>\d*))?$/ : /^(\/(?<db>\d*))?$/;
  const { name = '', db } = path.exec(url.pathname)?.groups ?? refusePath(bySentinel);
  const parameter = (key: string): string | undefined => url.searchParams.get(key) ?? undefined;
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const files = tlsOptions(url);
  const tls: ConnectionOptions = {
    ...files,
    // A cluster or a Sentinel may give a server's bare address, while its certificate has the name in the URL.
    checkServerIdentity: (own, certificate) =>
      checkServerIdentity(host, certificate) && checkServerIdentity(own, certificate),
  };
  return {
    address: { host, port: Number(url.port || (bySentinel ? 26_379 : 6379)) },
    sentinel: bySentinel
      ? {
          name: unescape(name),
          sentinelUsername: parameter('sentinelUsername'),
          sentinelPassword: parameter('sentinelPassword'),
        }
      : undefined,
    access: {
      username: unescape(url.username) || parameter('username'),
      password: unescape(url.password) || parameter('password'),
      db: Number(db || (parameter('db') ?? 0)),
      family: Number(parameter('family') ?? 0),
      ...(usesTls(url) && { tls }),
    },
  };
}

function refusePath(bySentinel: boolean): never {
  throw new ConfigError(
    bySentinel
      ? "the path of its URL must be the primary's name, as in redis+sentinel://HOST/mymaster, and then any database's number"
      : 'the path of its URL must be the number of a database',
  );
}

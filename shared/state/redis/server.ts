import { Redis, type RedisOptions } from 'ioredis';
import { systemClock, within } from '../../core/clock.ts';
import { ignore, messageOf } from '../../core/errors.ts';
import { coalesceWrites } from '../../core/sockets.ts';
import type { Address } from './url.ts';

const CONNECT_TIMEOUT = 5000;

/** The server no longer takes writes for the key, so its successor must be looked for. */
const DEPOSED = /^(MOVED|CLUSTERDOWN) |READONLY/;

export type Lost = (cause: unknown) => void;
export type Connect = (address: Address, lost: Lost) => Promise<Redis>;

/** Connects to one server. The link reconnects and the caller repeats, so the client itself queues and retries nothing. */
export async function connectServer(options: RedisOptions, lost: Lost): Promise<Redis> {
  const redis = new Redis({
    ...options,
    lazyConnect: true,
    retryStrategy: () => null,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    connectTimeout: CONNECT_TIMEOUT,
    disconnectTimeout: 100,
    reconnectOnError(error) {
      if (DEPOSED.test(error.message)) lost(error);
      return false;
    },
  });
  let cause: unknown;
  redis.on('error', (error) => (cause ??= error));
  try {
    // A server that is loading its data accepts the connection, and is ready only when it is done.
    if (!(await within(systemClock, CONNECT_TIMEOUT, redis.connect())))
      throw new Error(`it is not ready${options.tls ? ', or that port does not speak TLS' : ''}`);
    // The client reports a database number that does not exist only as an event, and goes on with 0.
    if (cause !== undefined) throw new Error(messageOf(cause));
  } catch (error) {
    redis.disconnect();
    throw cause ?? error;
  }
  coalesceWrites(redis.stream);
  redis.on('end', () => {
    lost(cause ?? 'the connection was closed');
  });
  return redis;
}

/** A host may close a connection that is idle, as most of those to a cluster are. It also shows one that has frozen. */
export function keepAlive(redis: Redis, every: number): void {
  const timer = setInterval(() => void redis.ping().catch(ignore), every).unref();
  redis.stream.once('close', () => clearInterval(timer));
}

/** Closes a connection whose end is no loss. */
export function dismiss(redis: Redis): void {
  redis.removeAllListeners('end').disconnect();
}

/** Undefined if the login may not ask. INFO is open on hosted servers that forbid CONFIG. */
export async function factOf(redis: Redis, section: string, name: string): Promise<string | undefined> {
  const info = await redis.info(section).catch(() => '');
  return new RegExp(`^${name}:(.*)`, 'm').exec(info)?.[1];
}

import { Redis, ReplyError } from 'ioredis';
import { systemClock, within } from '../../core/clock.ts';
import { ConfigError, ignore, messageOf, Unavailable } from '../../core/errors.ts';
import type { Dialer, Link, LinkOptions } from '../../core/link.ts';
import { coalesceWrites } from '../../core/sockets.ts';
import { tlsOptions, usesTls } from '../../core/tls.ts';

const CONNECT_TIMEOUT = 5000;
const LONGEST_SILENCE = 10_000;

export function redisDialer({ callTimeout = Infinity }: Pick<LinkOptions, 'callTimeout'>): Dialer<Redis> {
  return {
    server: 'Redis',
    protocols: ['redis:', 'rediss:'],

    async connect(url, lost) {
      if (!/^(\/\d*)?$/.test(url.pathname))
        throw new ConfigError('the path of its URL must be the number of a database');
      const tls = tlsOptions(url);
      // The link reconnects and the caller repeats, so the client itself queues and retries nothing.
      const redis = new Redis(url.href, {
        lazyConnect: true,
        retryStrategy: () => null,
        enableOfflineQueue: false,
        autoResendUnfulfilledCommands: false,
        connectTimeout: CONNECT_TIMEOUT,
        disconnectTimeout: 100,
        socketTimeout: Math.min(callTimeout, LONGEST_SILENCE),
        ...(usesTls(url) && { tls }),
      });
      let cause: unknown;
      redis.on('error', (error) => (cause ??= error));
      try {
        // A server that is loading its data accepts the connection, and is ready only when it is done.
        if (!(await within(systemClock, CONNECT_TIMEOUT, redis.connect())))
          throw new Error(`it is not ready${usesTls(url) ? ', or that port does not speak TLS' : ''}`);
        // The client reports a database number that does not exist only as an event, and goes on with 0.
        if (cause !== undefined) throw new Error(messageOf(cause));
        const cluster = await redis.cluster('INFO').catch(ignore);
        if (cluster && !/cluster_slots_assigned:16384\b[^]*cluster_size:1\b/.test(cluster)) {
          throw new Error('it holds only part of a Redis Cluster, and this version needs one server');
        }
      } catch (error) {
        redis.disconnect();
        throw cause ?? error;
      }
      coalesceWrites(redis.stream);
      redis.on('end', () => {
        lost(cause ?? 'the connection was closed');
      });
      return redis;
    },

    disconnect(redis) {
      redis.disconnect();
      return Promise.resolve();
    },

    explainRefusal(error) {
      const text = messageOf(error);
      if (text.includes('WRONGPASS')) return 'the user name or password is wrong';
      if (text.includes('NOAUTH')) return 'it needs a password, as in redis://:PASSWORD@HOST';
      if (text.includes('Unknown RESP type')) return 'that port does not speak the Redis protocol';
      return /NOPERM|DB index|Redis Cluster/.test(text) ? text : undefined;
    },
  };
}

/** Turns a failed call into an outage, and gives up a connection that is of no more use. */
export function asOutage<Session>(link: Link<Session>, session: Session, cause: unknown): Unavailable {
  // READONLY comes from a former primary; another URL in the list may be the new one.
  if (!(cause instanceof ReplyError) || messageOf(cause).includes('READONLY')) link.replace(session, cause);
  return new Unavailable(`A call to ${link.label} failed: ${messageOf(cause)}`, { cause });
}

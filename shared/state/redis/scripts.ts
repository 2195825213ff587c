import { readFileSync } from 'node:fs';
import { Redis, ReplyError } from 'ioredis';
import { systemClock, within } from '../../core/clock.ts';
import { ignore, messageOf, Unavailable } from '../../core/errors.ts';
import { type Dialer, Link, type LinkOptions } from '../../core/link.ts';
import { coalesceWrites } from '../../core/sockets.ts';

export type ScriptArgument = string | number;
type ScriptCommands = Record<string, ((...args: ScriptArgument[]) => Promise<unknown>) | undefined>;

const CONNECT_TIMEOUT = 5000;
const LONGEST_SILENCE = 10_000;

const readLua = (name: string): string => readFileSync(new URL(`./lua/${name}.lua`, import.meta.url), 'utf8');

/** A script, after the shared code that its first line asks for. */
function assemble(name: string): string {
  const script = readLua(name);
  const includes = /^-- include: (.*)/.exec(script)?.[1]?.split(', ') ?? [];
  return [...['groups', ...includes].map((include) => readLua(`include/${include}`)), script].join('\n');
}

/** Runs the Lua scripts. Each is safe to repeat, so a call whose reply is lost is simply made again. */
export class RedisScripts {
  readonly link: Link<Redis>;

  constructor(options: LinkOptions) {
    this.link = new Link(redisDialer(Math.min(options.callTimeout ?? Infinity, LONGEST_SILENCE)), options);
  }

  run(script: string, prefix: string, args: ScriptArgument[]): Promise<unknown> {
    const deadline = Date.now() + this.link.callTimeout;
    const attempt = async (): Promise<unknown> => {
      const redis = this.link.current ?? (await this.link.session(deadline));
      const commands = redis as unknown as ScriptCommands;
      if (!commands[script]) redis.defineCommand(script, { numberOfKeys: 1, lua: assemble(script) });
      try {
        return await commands[script]?.(prefix, ...args);
      } catch (cause) {
        // READONLY comes from a former primary; another URL in the list may be the new one.
        if (!(cause instanceof ReplyError) || messageOf(cause).includes('READONLY'))
          this.link.replace(redis, cause);
        throw new Unavailable(`A call to ${this.link.label} failed: ${messageOf(cause)}`, { cause });
      }
    };
    return attempt().catch((error: unknown) => this.link.repeat(attempt, error, deadline));
  }
}

function redisDialer(socketTimeout: number): Dialer<Redis> {
  return {
    server: 'Redis',
    protocols: ['redis:', 'rediss:'],

    async connect(url, lost) {
      // The link reconnects and the caller repeats, so the client itself queues and retries nothing.
      const redis = new Redis(url.href, {
        lazyConnect: true,
        retryStrategy: () => null,
        enableOfflineQueue: false,
        autoResendUnfulfilledCommands: false,
        connectTimeout: CONNECT_TIMEOUT,
        disconnectTimeout: 100,
        socketTimeout,
      });
      let cause: unknown;
      redis.on('error', (error) => (cause ??= error));
      try {
        // A server that is loading its data accepts the connection, and is ready only when it is done.
        if (!(await within(systemClock, CONNECT_TIMEOUT, redis.connect())))
          throw new Error('it is not ready');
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

    isRefusal: (error) =>
      /WRONGPASS|NOAUTH|NOPERM|DB index|Redis Cluster|certificate/i.test(messageOf(error)),
  };
}

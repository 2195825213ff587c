import { createRedisBackend, type IQueueBackend, type WorkerOptions } from 'bullmq';
import type { Redis } from 'ioredis';
import { ConfigError, ignore } from '../../core/errors.ts';
import type { Dialer } from '../../core/link.ts';
import { entryOf } from '../../core/values.ts';
import { dismiss, type Primaries, redisDialer, type RedisLinkOptions } from '../../state/redis/dial.ts';

const USUAL_PREFIX = 'bull';
const LOCK_DURATION = 15_000;
export const STALLED_CHECK = 1000;

export interface BullOptions extends RedisLinkOptions {
  /** Goes before BullMQ's keys. */
  readonly prefix?: string | undefined;
  /** A job whose lock is not renewed for this long is given to another replica. */
  readonly lockDuration?: number | undefined;
}

/** Connections to one Redis. If one of them ends, all do. */
export class BullSession {
  lost = false;
  readonly redis: Redis;
  readonly options: WorkerOptions & { readonly prefix: string; readonly lockDuration: number };
  private readonly root: IQueueBackend;
  private readonly queues = new Map<string, IQueueBackend>();
  private readonly extras = new Set<Redis>();

  constructor(
    private readonly primaries: Primaries,
    { prefix = USUAL_PREFIX, lockDuration = LOCK_DURATION }: BullOptions,
  ) {
    this.redis = primaries.holderOf(prefix);
    this.options = {
      connection: this.redis,
      prefix,
      lockDuration,
      stalledInterval: STALLED_CHECK,
      // Drover counts crashes itself, and keeps what it gives up.
      maxStalledCount: Number.MAX_SAFE_INTEGER,
    };
    this.root = createRedisBackend('drover', this.options).on('error', ignore);
  }

  /** BullMQ's own operations on one queue. Its Queue and Worker would parse each body, and lose its exact bytes. */
  queue(name: string): IQueueBackend {
    return entryOf(this.queues, name, () => {
      if (name.includes(':')) throw new ConfigError(`'${name}' cannot name a queue on BullMQ: it has a ':'`);
      return this.root.forQueue(name);
    });
  }

  /** Resolves once as many replicas have the write as were asked for. */
  replicated<T>(write: () => Promise<T>): Promise<T> {
    return this.primaries.replicated(`${this.options.prefix}:drover:`, write);
  }

  /** A connection that may block or subscribe. */
  async another(): Promise<Redis> {
    const redis = await this.primaries.another(this.options.prefix);
    this.extras.add(redis);
    if (this.lost) this.release(redis);
    return redis;
  }

  release(redis: Redis): void {
    this.extras.delete(redis);
    dismiss(redis);
  }

  close(): void {
    this.lost = true;
    for (const redis of [this.redis, ...this.extras]) redis.disconnect();
  }
}

export function bullDialer(
  options: BullOptions,
  prepare: (session: BullSession) => Promise<void>,
): Dialer<BullSession> {
  const { prefix = USUAL_PREFIX } = options;
  const dialer = redisDialer(options, prefix);
  return {
    ...dialer,
    async connect(url, lost) {
      const primaries = await dialer.connect(url, lost);
      const session = new BullSession(primaries, options);
      try {
        if (primaries.clustered && !/^[^{]*\{[^}]+\}/.test(prefix))
          throw new ConfigError("in a cluster, BullMQ's keys need one slot: set BULLMQ_PREFIX to {bull}");
        await prepare(session);
        return session;
      } catch (error) {
        session.close();
        throw error;
      }
    },
    disconnect(session) {
      session.close();
      return Promise.resolve();
    },
  };
}

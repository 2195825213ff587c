import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import { ignore, Unavailable } from '../../core/errors.ts';
import { plural } from '../../core/values.ts';

/** WAIT holds up its whole connection, so it is short, and its caller tries again. */
const LONGEST_WAIT = 1000;

// WAIT covers only what comes before its connection's last write, and a call that finds its work already done writes
// nothing. So each WAIT follows a write of its own. With the deletion first, a full Redis allows that.
const MARK = "redis.call('DEL', KEYS[1]) redis.call('SET', KEYS[1], '', 'PX', 1000)";

/** Makes the writes of one connection count only once replicas have them. Writes that come together share a wait. */
export class Replication {
  private current: Promise<unknown> = Promise.resolve();
  private next: Promise<void> | undefined;
  private lagging = false;

  constructor(
    private readonly redis: Redis,
    private readonly replicas: number,
  ) {}

  /** `prefix` is that of the write's keys. While replicas lag nothing more is written, so that repeats do not pile up. */
  async confirmed<T>(prefix: string, write: () => Promise<T>): Promise<T> {
    if (this.lagging) await this.catchUp(prefix);
    const result = await write();
    await this.catchUp(prefix);
    return result;
  }

  private catchUp(prefix: string): Promise<void> {
    return (this.next ??= this.current
      .then(() => nextTurn())
      .then(() => {
        const waiting = this.wait(prefix);
        [this.current, this.next] = [waiting.catch(ignore), undefined];
        return waiting;
      }));
  }

  private async wait(prefix: string): Promise<void> {
    const { redis, replicas } = this;
    const [, reached] = await Promise.all([
      redis.eval(MARK, 1, `${prefix}replicated`),
      redis.wait(replicas, LONGEST_WAIT),
    ]);
    this.lagging = reached < replicas;
    if (this.lagging)
      throw new Unavailable(
        `Redis has ${plural(reached, 'replica')} in step, and REDIS_WAIT_FOR_REPLICAS asks for ${replicas}`,
      );
  }
}

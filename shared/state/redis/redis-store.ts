import { memoized } from '../../core/values.ts';
import type { StoredBody } from '../bodies.ts';
import type { StateStore } from '../store.ts';
import { redisBody } from './bodies.ts';
import { redisMarks, redisNotes, redisPermits, redisRecent, redisSchedule } from './coordination.ts';
import type { RedisLinkOptions } from './dial.ts';
import { RedisAggregates, RedisBatches, RedisSequences } from './groups.ts';
import { RedisScripts, type RunScript } from './scripts.ts';

const FORMAT_VERSION = 1;

export class RedisStore implements StateStore {
  readonly aggregates = memoized((name) => new RedisAggregates(this.under('aggregate', name)));
  readonly batches = memoized((name) => new RedisBatches(this.under('batch', name)));
  readonly sequences = memoized((name) => new RedisSequences(this.under('sequence', name)));
  readonly marks = (name: string) => redisMarks(this.under('idempotent', name));
  readonly notes = (name: string) => redisNotes(this.under('notes', name));
  readonly permits = (name: string) => redisPermits(this.under('throttle', name));
  readonly recent = (name: string) => redisRecent(this.under('browse', name));
  readonly schedule = (name: string) => redisSchedule(this.under('timer', name));

  private constructor(
    private readonly scripts: RedisScripts,
    private readonly fleet: string,
  ) {}

  static async connect(fleet: string, options: RedisLinkOptions): Promise<RedisStore> {
    const scripts = new RedisScripts(options);
    await scripts.link.open();
    return new RedisStore(scripts, fleet);
  }

  get connected(): boolean {
    return this.scripts.link.current !== undefined;
  }

  body(id: string): StoredBody {
    return redisBody(this.under('claim', id), this.under('claim', id, 'bytes'));
  }

  close(): Promise<void> {
    return this.scripts.link.close();
  }

  private under(kind: string, name: string, reply?: 'bytes'): RunScript {
    return this.scripts.under(`drover:v${FORMAT_VERSION}:{${this.fleet}:${kind}:${name}}:`, reply);
  }
}

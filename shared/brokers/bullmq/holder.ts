import { type IQueueBackend, type JobJson, JobScheduler, type MinimalJob } from 'bullmq';
import { systemClock } from '../../core/clock.ts';
import type { Logger } from '../../core/context.ts';
import { ignore, messageOf } from '../../core/errors.ts';
import { freshId } from '../../core/ids.ts';
import { Poller } from '../../core/poller.ts';
import type { Delivery, WireMessage } from '../broker.ts';
import { fromJob } from './mapping.ts';
import { DROP_LOCKS, RENEW_LOCKS } from './scripts.ts';
import type { BullSession } from './session.ts';

/** What a fetch found: a job, or else when to look again at the latest. */
export type Fetched = { delivery: Delivery } | { delivery?: undefined; nextAt: number };

/** Takes the jobs of one queue, and keeps their locks until they are acknowledged. */
export class Holder {
  readonly backend: IQueueBackend;
  /** A job's lock has run out, so it is held no longer. */
  onRevoked: (() => void) | undefined;
  /** While it is set, completing a job is a fetch too, which is given here. */
  onExchange: ((fetching: Promise<Fetched>) => void) | undefined;
  /** By job id, oldest first. */
  private readonly held = new Map<string, JobDelivery>();
  private readonly renewal: Poller;
  private readonly token = freshId();
  private scheduler: JobScheduler | undefined;

  constructor(
    readonly session: BullSession,
    private readonly name: string,
    private readonly log: Logger,
  ) {
    this.backend = session.queue(name);
    const [purpose, every] = [`renew the locks of '${name}'`, session.options.lockDuration / 5];
    this.renewal = new Poller({ clock: systemClock, log, purpose, every }, () => this.renew()).start(every);
  }

  get size(): number {
    return this.held.size;
  }

  async fetch(): Promise<Fetched> {
    return this.hold(await this.backend.moveToActive(this.token));
  }

  /** A job that is not completed comes back when its lock runs out. */
  async complete(id: string, { opts }: JobJson): Promise<void> {
    const { onExchange } = this;
    this.held.delete(id);
    const completing = this.backend
      .moveToCompleted(
        { id, opts } as MinimalJob,
        null,
        opts.removeOnComplete ?? true,
        this.token,
        !!onExchange,
      )
      .then(({ result }) => this.hold(result ?? []))
      .catch((error: unknown) => {
        if (!this.session.lost) this.log.warn(`A job of '${this.name}' will come again: ${messageOf(error)}`);
        return { nextAt: 0 };
      });
    onExchange?.(completing);
    await completing;
  }

  private async hold(found: unknown[]): Promise<Fetched> {
    const [job, id, limitedFor, delayedUntil] = found as [JobJson | null, string, number?, number?];
    if (!job) return { nextAt: limitedFor ? Date.now() + limitedFor : delayedUntil || Infinity };
    if (job.repeatJobKey) await this.scheduleNext(job, id);
    if (job.deferredFailure) {
      // BullMQ has already decided that it fails, as a flow's parent does when a child has.
      const { opts, deferredFailure } = job;
      await this.backend.moveToFailed(
        { id, opts } as MinimalJob,
        deferredFailure,
        opts.removeOnFail ?? false,
        this.token,
        false,
      );
      this.log.warn(
        { messageId: id },
        `BullMQ fails a job of '${this.name}' without a run: ${messageOf(deferredFailure)}`,
      );
      return { nextAt: 0 };
    }
    // It is here again if its lock ran out unnoticed.
    this.held.get(id)?.revoke();
    const delivery = new JobDelivery(this, job, id);
    this.held.set(id, delivery);
    return { delivery };
  }

  /** Puts what it holds back at the front, in order. */
  async close(): Promise<void> {
    void this.renewal.stop();
    const ids = [...this.held.keys()].reverse();
    for (const delivery of this.held.values()) delivery.revoke();
    this.held.clear();
    await Promise.all(ids.map((id) => this.backend.moveJobFromActiveToWait(id, this.token).catch(ignore)));
  }

  /** For a holder whose connection was lost. Its jobs then come again soon, and need not wait for their locks. */
  async giveUpThrough({ redis }: BullSession): Promise<void> {
    await redis.eval(DROP_LOCKS, 1, this.backend.toKey(''), this.token);
  }

  private async renew(): Promise<void> {
    if (this.session.lost) void this.renewal.stop();
    else if (this.held.size > 0) {
      const renewing = new Map(this.held);
      const { redis, options } = this.session;
      const args = [this.backend.toKey(''), this.token, options.lockDuration, ...renewing.keys()];
      for (const id of (await redis.call('EVAL', [RENEW_LOCKS, 1, ...args])) as string[]) {
        if (this.held.get(id) !== renewing.get(id)) continue;
        this.held.get(id)?.revoke();
        this.held.delete(id);
        this.onRevoked?.();
      }
    }
  }

  /** Whoever takes a job of one of BullMQ's schedulers has to add the next. */
  private async scheduleNext(
    { repeatJobKey = '', name, data, opts }: JobJson,
    producerId: string,
  ): Promise<void> {
    const { repeat } = opts as { repeat?: object };
    if (!repeat || !(await this.backend.isJobScheduler(repeatJobKey))) return;
    this.scheduler ??= new JobScheduler(this.name, this.session.options, () => this.backend as never).on(
      'error',
      ignore,
    );
    await this.scheduler.upsertJobScheduler(repeatJobKey, repeat, name, JSON.parse(data), opts, {
      override: false,
      producerId,
    });
  }
}

class JobDelivery implements Delivery {
  readonly message: WireMessage;
  readonly redelivered: boolean;
  readonly queuedAt: number;
  private revoked = false;
  private completion: Promise<void> | undefined;

  constructor(
    private readonly holder: Holder,
    private readonly job: JobJson,
    private readonly id: string,
  ) {
    this.message = fromJob(job, id);
    this.redelivered = job.attemptsStarted > job.attemptsMade + 1;
    this.queuedAt = job.timestamp + (job.opts.delay ?? 0);
  }

  get lost(): boolean {
    return this.revoked || this.holder.session.lost;
  }

  revoke(): void {
    this.revoked = true;
  }

  ack(): void {
    void this.ackAndWait();
  }

  ackAndWait(): Promise<void> {
    return (this.completion ??= this.lost ? Promise.resolve() : this.holder.complete(this.id, this.job));
  }
}

import { systemClock } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import type { MaybePromise } from '../core/maybe-async.ts';
import type { Link } from '../core/link.ts';
import { Poller } from '../core/poller.ts';
import type { Consumer, QueueSpec } from './broker.ts';

/** Deliveries over one connection or channel. */
export interface Subscription {
  /** It has ended, and the broker has taken its deliveries back. */
  readonly lost: boolean;
  /** Resolves after the last delivery. */
  cancel(): MaybePromise<void>;
}

const CHECK = 250;

/** A consumer that subscribes again whenever its subscription is lost. */
export class StandingConsumer<Session, Current extends Subscription = Subscription> implements Consumer {
  current: Current | undefined;
  private readonly watch: Poller;
  private cancelled = false;

  constructor(
    link: Link<Session>,
    queue: QueueSpec,
    log: Logger,
    private readonly subscribe: (session: Session, deadline: number) => Promise<Current>,
  ) {
    const purpose = `consume '${queue.name}'`;
    this.watch = new Poller({ clock: systemClock, log, purpose, every: CHECK }, async () => {
      if (!this.active && link.current)
        this.current = await subscribe(link.current, Date.now() + link.callTimeout);
    });
  }

  get active(): boolean {
    return !this.cancelled && this.current?.lost === false;
  }

  /** If it fails, nothing goes on trying. */
  async start(session: Session, deadline: number): Promise<void> {
    this.current = await this.subscribe(session, deadline);
    this.watch.start();
  }

  async cancel(): Promise<void> {
    this.cancelled = true;
    await this.watch.stop();
    await this.current?.cancel();
  }

  /** For a connection that is closing, which ends the subscription itself. */
  abandon(): void {
    this.cancelled = true;
    void this.watch.stop();
  }
}

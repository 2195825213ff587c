import { z } from 'zod';
import { ignore, Reject, Unavailable } from '../core/errors.ts';
import { andThen, attempt, DONE, type MaybePromise } from '../core/maybe-async.ts';
import { EMPTY, type Message } from '../core/message.ts';
import { durationOption, numberOption } from '../core/options.ts';
import { Semaphore } from '../core/semaphore.ts';
import { SideWork } from '../core/side-work.ts';
import { TaskGroup } from '../core/task-group.ts';
import { DEFAULT_TIMEOUT, type Intake, overlaid, type SideQueue, type Work } from '../core/work.ts';
import type { Notes } from '../state/coordination.ts';
import type { EndpointServices } from './scheme.ts';

export const inletOptions = (concurrency: number) =>
  z.object({
    /** How many messages one replica works on at once. */
    concurrency: numberOption(1, 65_535).default(concurrency),
    /** How long one run of the route may take. */
    timeout: durationOption().default(DEFAULT_TIMEOUT),
  });

export type Arrival = Omit<Message, 'properties'>;

interface InletSetup {
  readonly concurrency: number;
  readonly timeout: number;
  /** Makes the route's body on each attempt. The broker keeps the body as it arrived. */
  readonly decode?: (body: unknown, work: Work) => unknown;
  /** Notes each message while it runs, if there is a store, so that one which kills its process is known next time. */
  readonly watched?: boolean;
}

interface History {
  /** Its source says that it has been delivered before. */
  readonly suspect?: boolean;
  /** What it is noted under, where its id may change. It then keeps the id that it had first. */
  readonly key?: string;
}

const NOTED_FOR = 86_400_000;

/** Remembers whether it was handed back unsettled, which its deliverer must hear. */
class DeliveredWork extends SideWork {
  private settled = false;

  assertSettled(): void {
    if (!this.settled) throw unsettled();
  }

  override complete(): void {
    this.settled = true;
  }

  override async postpone(delay: number, attempt: number): Promise<void> {
    await super.postpone(delay, attempt);
    this.settled = true;
  }

  override async bury(...args: Parameters<SideWork['bury']>): Promise<void> {
    await super.bury(...args);
    this.settled = true;
  }
}

/** The way into a stage for a source that cannot retry or keep a message itself. The broker does that for it. */
export class Inlet {
  private readonly tasks = new TaskGroup();
  private closed = false;

  private constructor(
    private readonly slots: Semaphore,
    private readonly holder: { readonly live: true; readonly timeout: number },
    private readonly queue: SideQueue,
    private readonly adapt: (work: Work) => Work,
    private readonly running: Notes | undefined,
  ) {}

  static async open(
    { decode, watched, concurrency, timeout }: InletSetup,
    services: EndpointServices,
  ): Promise<Inlet> {
    const adapt = (work: Work): Work =>
      decode
        ? overlaid(work, {
            contentType: undefined,
            body: (context) => andThen(work.body(context), (body) => decode(body, work)),
          })
        : work;
    const queue = await services.failedInputs({ concurrency, timeout }, adapt);
    const store = watched && services.sharesState ? await services.store() : undefined;
    return new Inlet(
      new Semaphore(concurrency),
      { live: true, timeout },
      queue,
      adapt,
      store?.notes(`${services.stage}/running`),
    );
  }

  /**
   * Resolves once the message may be acknowledged: the route has ended, or the broker has it for a retry or as a dead
   * letter. One that may have killed a process goes by way of the broker, which counts that.
   */
  deliver(intake: Intake, { id, body, headers }: Arrival, history: History = EMPTY): Promise<void> {
    if (this.closed) return Promise.reject(unsettled());
    const message = { id, body, headers, properties: EMPTY };
    const full = this.slots.acquire();
    const delivery = full
      ? full.then(() => this.run(intake, message, history))
      : attempt(() => this.run(intake, message, history));
    if (!delivery) {
      this.freeSlot();
      return DONE;
    }
    this.tasks.add(delivery);
    // A promise of the deliverer's own, so that a failure which it ignores is still an unhandled one.
    return delivery.finally(this.freeSlot);
  }

  /** Takes no more, and waits for what it has. */
  async close(): Promise<void> {
    this.closed = true;
    // Each failure has gone to its own deliverer.
    await this.tasks.join().catch(ignore);
  }

  private readonly freeSlot = (): void => this.slots.release();

  private run(intake: Intake, message: Message, history: History): MaybePromise<void> {
    if (this.running || history.suspect) return this.runWatched(intake, message, history);
    const work = new DeliveredWork('message', message, this.queue, this.holder);
    return andThen(intake.run(this.adapt(work)), () => work.assertSettled());
  }

  /** It is noted only once it has a slot, or all that waited behind a crash would be suspects. */
  private async runWatched(
    intake: Intake,
    given: Message,
    { suspect = false, key = given.id }: History,
  ): Promise<void> {
    const { running } = this;
    const firstId = await running?.read(key);
    const message = firstId === undefined ? given : { ...given, id: firstId };
    const work = new DeliveredWork('message', message, this.queue, this.holder);
    if (suspect || firstId !== undefined) await setAside(work, intake);
    else {
      await running?.write(key, message.id, NOTED_FOR);
      await intake.run(this.adapt(work));
    }
    await running?.remove(key);
    work.assertSettled();
  }
}

/** One that the broker cannot take could crash processes for ever, so it is given up without a run. */
async function setAside(work: Work, intake: Intake): Promise<void> {
  try {
    await work.postpone(0, 1);
  } catch (error) {
    if (!(error instanceof Reject)) throw error;
    await intake.run(overlaid(work, { body: () => Promise.reject(error) }));
  }
}

const unsettled = (): Unavailable => new Unavailable('The stage could not settle the message');

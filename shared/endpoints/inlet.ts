import { z } from 'zod';
import { Unavailable } from '../core/errors.ts';
import { andThen } from '../core/maybe-async.ts';
import { EMPTY, type Message } from '../core/message.ts';
import { durationOption, numberOption } from '../core/options.ts';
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

const NOTED_FOR = 86_400_000;

/** Remembers whether it was handed back unsettled, which its deliverer must hear. */
class DeliveredWork extends SideWork {
  settled = false;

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
    private readonly timeout: number,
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
    return new Inlet(timeout, queue, adapt, store?.notes(`${services.stage}/running`));
  }

  /**
   * Resolves once the message may be acknowledged: the route has ended, or the broker has it for a retry or as a dead
   * letter. A `suspect` may have killed a process, so it goes by way of the broker, which counts that.
   */
  deliver(intake: Intake, arrival: Arrival, suspect = false): Promise<void> {
    const delivery = this.run(intake, { ...arrival, properties: EMPTY }, suspect);
    this.tasks.add(Promise.allSettled([delivery]));
    return delivery;
  }

  /** Takes no more, and waits for what it has. */
  async close(): Promise<void> {
    this.closed = true;
    await this.tasks.join();
  }

  private async run(intake: Intake, message: Message, suspect: boolean): Promise<void> {
    const { running, timeout } = this;
    const { id } = message;
    if (this.closed) throw new Unavailable('The stage could not settle the message');
    const work = new DeliveredWork('message', message, this.queue, { live: true, timeout });
    if (suspect || (running && (await running.read(id)) !== undefined)) await work.postpone(0, 1);
    else {
      if (running) await running.write(id, '', NOTED_FOR);
      await intake.run(this.adapt(work));
    }
    await running?.remove(id);
    if (!work.settled) throw new Unavailable('The stage could not settle the message');
  }
}

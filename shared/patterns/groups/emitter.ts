import { z } from 'zod';
import { sleep } from '../../core/clock.ts';
import { Unavailable } from '../../core/errors.ts';
import { holdLease } from '../../core/lease.ts';
import { durationOption, numberOption } from '../../core/options.ts';
import { Poller } from '../../core/poller.ts';
import { TaskGroup } from '../../core/task-group.ts';
import type { Intake, RunWork, Source, Work } from '../../core/work.ts';
import type { FinishedGroup, Outbox } from '../../state/store.ts';
import type { Toolkit } from '../pattern.ts';

/** The options that `aggregate`, `gather` and `resequence` share. */
export const groupOptions = z.object({
  /** Hands the group over as an async iterable, read in pages, so that its size costs no memory. */
  stream: z.boolean().default(false),
  /** For how long after its group's emission a message still counts as seen. */
  remember: durationOption().default(86_400_000),
  /** How long an emitter may show no sign of life before another replica emits its group. */
  lease: durationOption(100).default(10_000),
  /** How long one run of the later steps may take. Then its signal is aborted, and the attempt has failed. */
  timeout: durationOption().default(3_600_000),
  /** How many groups one replica emits at once. 16, or 1 if the source's concurrency is 1. */
  concurrency: numberOption(1, 1000).optional(),
});

export interface EmitterSetup extends Omit<z.output<typeof groupOptions>, 'stream'> {
  readonly step: string;
  readonly outbox: Outbox;
  /** Ends the groups that are due, and returns how soon it has more to do. It is called at least this often. */
  readonly deadlines: { readonly every: number; tick(): Promise<number> };
  describe(group: FinishedGroup): Pick<Work, 'id' | 'headers' | 'batches' | 'body' | 'partHeaders'>;
}

/** How soon a group that another process has finished is noticed. */
const LOOK_EVERY = 250;
/** With this many groups waiting to be emitted, the stage takes in no more. */
const CROWDED = 1000;
export const ROOM_CHECK = 100;
export const LONGEST_WAIT_FOR_ROOM = 30_000;

/** Turns finished groups into units of work, each under a lease. Every replica runs one; any can emit any group. */
export class Emitter implements Source {
  readonly name: string;
  readonly concurrency: number;
  private readonly tasks = new TaskGroup();
  private intake: Intake | undefined;
  private pollers: Poller[] = [];
  private unwatch: (() => void) | undefined;
  private waiting = 0;
  private stopped = false;

  constructor(
    private readonly setup: EmitterSetup,
    private readonly tools: Toolkit,
  ) {
    this.name = setup.step;
    this.concurrency = setup.concurrency ?? (tools.ordered ? 1 : 16);
  }

  get ready(): boolean {
    return !this.stopped && this.pollers.length > 0;
  }

  /** No emission can run here now, so waiting for one could be waiting for ever. */
  get paused(): boolean {
    return this.stopped || this.intake?.isShut() === true;
  }

  get crowded(): boolean {
    return this.waiting >= CROWDED && !this.paused;
  }

  /** Slows the stage's source to the pace of the emissions. */
  async waitForRoom(): Promise<void> {
    for (let waited = 0; this.crowded; waited += ROOM_CHECK) {
      if (waited >= LONGEST_WAIT_FOR_ROOM)
        throw new Unavailable(`${this.waiting} groups of '${this.name}' are waiting to be emitted`);
      await sleep(this.tools.clock, ROOM_CHECK);
    }
  }

  start(intake: Intake): void {
    const { outbox, deadlines } = this.setup;
    const { clock, log } = this.tools;
    const claims: Poller = new Poller(
      { clock, log, purpose: 'look for finished groups', every: LOOK_EVERY },
      () => this.claim(intake, () => claims.wake()),
    );
    const ticks = new Poller({ clock, log, purpose: "check groups' deadlines", every: deadlines.every }, () =>
      deadlines.tick(),
    );
    this.intake = intake;
    this.unwatch = outbox.watch(() => claims.wake());
    this.pollers = [claims.start(), ticks.start()];
  }

  async stop(): Promise<void> {
    this.stopped = true;
    this.unwatch?.();
    await Promise.all(this.pollers.map((poller) => poller.stop()));
    await this.tasks.join();
  }

  private async claim(intake: Intake, lookAgain: () => void): Promise<void> {
    const { outbox, lease, step } = this.setup;
    const counts = await outbox.count();
    this.waiting = counts.ready;
    this.tools.observeGroups(step, counts);

    const free = this.concurrency - this.tasks.size;
    if (counts.abandoned > 0) {
      // Its emitter died, and this group may be why.
      await intake.alone(async (run) => {
        const group = this.stopped ? undefined : await outbox.reclaim(lease);
        if (group) await this.emit(group, run);
      });
      lookAgain();
    } else if (counts.ready > 0 && free > 0 && !this.stopped) {
      for (const group of await outbox.claim(free, lease))
        this.tasks.add(this.emit(group, intake.run), lookAgain);
    }
  }

  private emit(group: FinishedGroup, run: RunWork): Promise<void> {
    const { outbox, lease, remember, timeout } = this.setup;
    const { clock, log } = this.tools;
    return holdLease(
      { clock, log, duration: lease },
      () => outbox.renew(group, lease),
      (revoked) =>
        run({
          ...this.setup.describe(group),
          kind: 'emission',
          attempt: group.attempt,
          crashes: group.crashes,
          timeout,
          keptIn: `Redis, parked as the group ${group.id}`,
          revoked,
          get lost() {
            return revoked.aborted;
          },
          complete: () => outbox.finish(group, remember),
          postpone: (delay, attempt) => outbox.postpone(group, delay, attempt),
          bury: (failure, announce) => announce().then(() => outbox.park(group, failure)),
          release: () => outbox.postpone(group, 0, group.attempt),
        }),
    );
  }
}

import { ignore } from '../core/errors.ts';
import type { MaybePromise } from '../core/maybe-async.ts';
import { Semaphore } from '../core/semaphore.ts';
import { TaskGroup } from '../core/task-group.ts';
import type { Intake, RunWork, Work } from '../core/work.ts';

/** Admits work to one stage: each source up to its own limit, or one task with the stage to itself. */
export class Gate {
  private readonly admitted = new TaskGroup();
  /** How many tasks have the stage to themselves, or wait for that. */
  private solitary = 0;
  private lastSolitary: Promise<void> = Promise.resolve();

  /** A task has the stage to itself, or waits for that. Nothing else is admitted. */
  get shut(): boolean {
    return this.solitary > 0;
  }

  /** `run` must not throw. */
  intake(limit: number, run: RunWork): Intake {
    const slots = new Semaphore(limit);
    const freeSlot = (): void => slots.release();

    const admit = (work: Work): MaybePromise<void> => {
      if (this.shut) return this.lastSolitary.then(() => admit(work));
      const running = run(work);
      if (running) this.admitted.add(running, freeSlot);
      else freeSlot();
      return running;
    };

    return {
      run: (work) => slots.acquire()?.then(() => admit(work)) ?? admit(work),
      isShut: () => this.shut,
      alone: (task) => {
        this.solitary++;
        const done = this.lastSolitary
          .then(() => this.admitted.join())
          .then(() => task(run))
          .finally(() => this.solitary--);
        this.lastSolitary = done.catch(ignore);
        return done;
      },
    };
  }
}

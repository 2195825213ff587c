import type { Endpoint } from '../core/endpoint.ts';
import type { Message } from '../core/message.ts';
import type { Work } from '../core/work.ts';
import type { Outcome, Settlement } from '../worker/observer.ts';

/** One unit of work, through all its attempts. */
export interface Run {
  readonly route: string;
  readonly kind: 'input' | 'part' | 'group';
  /** As it came. Its body is undefined if that could not be read. */
  message: Message;
  /** Of its last attempt. Undefined while that is running. */
  ending?: Settlement | undefined;
  readonly sentTo: Endpoint[];
}

const SUCCESSES: readonly Outcome[] = ['completed', 'filtered', 'handled'];
const FAILURES: readonly Outcome[] = ['dead', 'failed', 'expired'];

export const hasCompleted = ({ ending }: Run): boolean =>
  ending !== undefined && SUCCESSES.includes(ending.outcome);
export const hasFailed = ({ ending }: Run): boolean =>
  ending !== undefined && FAILURES.includes(ending.outcome);
export const isDone = (run: Run): boolean => hasCompleted(run) || hasFailed(run);

/** What the fleet's routes have done in one test. */
export class Journal {
  /** In the order in which they began. */
  readonly runs: Run[] = [];
  /** Those that are done, in the order in which they ended. */
  readonly done: Run[] = [];
  private readonly ofWork = new WeakMap<Work, Run>();
  private readonly resumable = new Map<string, Run>();

  /** `repeatsAreOne`: a message that is delivered again is the same run, as a retry always is. */
  constructor(private readonly repeatsAreOne: boolean) {}

  runOf(route: string, work: Work, isInput: boolean): Run {
    const key = `${route} ${work.id}`;
    let run = this.ofWork.get(work) ?? this.resumable.get(key);
    if (!run) {
      const kind = isInput ? 'input' : work.kind === 'emission' ? 'group' : 'part';
      const { id, headers, properties = {} } = work;
      this.runs.push(
        (run = { route, kind, message: { id, body: undefined, headers, properties }, sentTo: [] }),
      );
    }
    if (this.repeatsAreOne) this.resumable.set(key, run);
    else this.resumable.delete(key);
    this.ofWork.set(work, run);
    return run;
  }

  sent(work: Work, endpoint: Endpoint): void {
    this.ofWork.get(work)?.sentTo.push(endpoint);
  }

  /** Returns the run if this is how it ends. */
  settled(settlement: Settlement): Run | undefined {
    const { stage, work, isInput } = settlement;
    const run = this.runOf(stage, work, isInput);
    const before = run.ending?.outcome;
    // A repeat that fails is news, though its first run succeeded.
    if (isDone(run) && (settlement.outcome !== 'dead' || before === 'dead')) return undefined;
    run.ending = settlement;
    if (!isDone(run)) {
      this.resumable.set(`${stage} ${work.id}`, run);
      return undefined;
    }
    if (!this.done.includes(run)) this.done.push(run);
    return run;
  }
}

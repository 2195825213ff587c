import type { BatchStack } from '../core/batch-stack.ts';
import type { Clock } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import { formatDuration } from '../core/duration.ts';
import { ignore, Timeout } from '../core/errors.ts';
import type { EndHook, Exchange, UnitOfWork } from '../core/exchange.ts';
import { Lifeline, type Surroundings } from '../core/lifeline.ts';
import type { MaybePromise } from '../core/maybe-async.ts';
import { EMPTY, type Message } from '../core/message.ts';
import { TaskGroup } from '../core/task-group.ts';
import type { Caller, Work } from '../core/work.ts';

/** What all the units of one stage share. */
export interface StageScope extends Surroundings {
  readonly clock: Clock;
  persist(unit: Unit, effect: () => MaybePromise<unknown>): Promise<void>;
}

type Ending = Parameters<EndHook>[0];

/** One run of one unit of work. */
export class Unit extends Lifeline implements Exchange, UnitOfWork {
  message: Message;
  step = 'from';
  path = '';
  batches: BatchStack;
  caller: Caller | undefined;
  ended: Exchange['ended'];
  encoded: Exchange['encoded'];
  startedAt = performance.now();
  /** Its place among the runner's units. */
  slot = -1;
  answered = false;
  input: Message | undefined;
  private waits = 0;
  private held: TaskGroup | undefined;
  private heldFailedAt: string | undefined;
  private hooks: Set<EndHook> | undefined;
  private ending: { readonly failure: Ending } | undefined;

  /** `isInput`: it came from the route's own source. */
  constructor(
    readonly work: Work,
    private readonly scope: StageScope,
    readonly isInput: boolean,
  ) {
    super(scope);
    this.message = {
      id: work.id,
      body: undefined,
      headers: work.headers,
      properties: work.properties ?? EMPTY,
    };
    this.batches = work.batches;
    this.caller = work.caller;
  }

  get unit(): this {
    return this;
  }

  get id(): string {
    return this.work.id;
  }

  get attempt(): number {
    return this.work.attempt;
  }

  get depth(): number {
    return this.work.depth ?? 0;
  }

  get timeout(): number {
    return this.work.timeout;
  }

  get original(): Exchange['original'] {
    return this.message.body === this.input?.body ? this.work.original : undefined;
  }

  get idle(): boolean {
    return this.waits > 0;
  }

  /** Something is still to be waited for, or to be told how the unit ended. */
  get hasLooseEnds(): boolean {
    return this.held !== undefined || (this.hooks?.size ?? 0) > 0;
  }

  makeLog(outer: Logger): Logger {
    return outer.child({ messageId: this.message.id });
  }

  begin(body: unknown): void {
    const { id, contentType } = this.work;
    const { headers, properties } = this.message;
    this.input = this.message = { id, body, headers, properties };
    if (contentType && body instanceof Uint8Array) this.encoded = { body, contentType };
  }

  /** A fresh run of the same work, for its handlers. What is left of this one can no longer touch it. */
  successor(): Unit {
    const { message, step, batches, caller, encoded, startedAt, answered, input } = this;
    const state = { message, step, batches, caller, encoded, startedAt, answered, input };
    return Object.assign(new Unit(this.work, this.scope, this.isInput), state);
  }

  hold(step: string, task: Promise<unknown>): void {
    (this.held ??= new TaskGroup()).add(task);
    task.catch(() => (this.heldFailedAt ??= step));
  }

  /** Waits for all that it holds, and throws the first failure. */
  async joinHeld(): Promise<void> {
    const { held } = this;
    if (!held) return;
    try {
      await this.watch(held.join());
    } catch (error) {
      this.step = this.heldFailedAt ?? this.step;
      throw error;
    }
  }

  onEnd(hook: EndHook): () => void {
    // Only what was given up, and has run on, comes this late.
    if (this.ending) this.persist(() => hook(this.ending?.failure)).catch(ignore);
    else (this.hooks ??= new Set()).add(hook);
    return () => this.hooks?.delete(hook);
  }

  /** Calls each hook once. If one throws, those after it are left for the next call. */
  async end(failure: Ending): Promise<void> {
    if (failure) this.ending = { failure };
    for (const hook of this.hooks ?? []) {
      if (failure) this.hooks?.delete(hook);
      await this.persist(() => hook(failure));
      this.hooks?.delete(hook);
    }
    this.ending ??= { failure: { error: new Error('Its unit of work has ended') } };
  }

  persist(effect: () => MaybePromise<unknown>): Promise<void> {
    return this.scope.persist(this, effect);
  }

  idleUntil<T>(event: Promise<T>): Promise<T> {
    this.waits++;
    return event.finally(() => this.waits--);
  }

  /** Waits for the route, or until the unit is given up: by its timeout, its caller's deadline or a lost lease. */
  watch(running: PromiseLike<unknown>): Promise<void> {
    const { clock } = this.scope;
    const { revoked, timeout } = this.work;
    const deadline = this.caller?.address?.deadline;
    const limit = deadline === undefined ? timeout : Math.max(0, Math.min(timeout, deadline - clock.now()));
    const cancelTimer = clock.after(limit, () => {
      this.giveUp(new Timeout(`The route did not finish within ${formatDuration(limit)}`));
    });
    if (!revoked) return this.until(running, cancelTimer);

    const revoke = (): void => this.giveUp(revoked.reason as Error);
    if (revoked.aborted) revoke();
    revoked.addEventListener('abort', revoke);
    return this.until(running, () => {
      cancelTimer();
      revoked.removeEventListener('abort', revoke);
    });
  }
}

import { performance } from 'node:perf_hooks';
import type { BatchStack } from '../core/batch-stack.ts';
import type { Clock } from '../core/clock.ts';
import type { Logger } from '../core/context.ts';
import { formatDuration } from '../core/duration.ts';
import { type EndHook, EndHooks, type Ending, TOO_LATE } from '../core/end-hooks.ts';
import { Timeout } from '../core/errors.ts';
import type { Calling, Exchange, UnitOfWork } from '../core/exchange.ts';
import { Lifeline, type Surroundings } from '../core/lifeline.ts';
import { EMPTY, type Message } from '../core/message.ts';
import { TaskGroup } from '../core/task-group.ts';
import { traceIn } from '../core/trace-context.ts';
import type { Caller, Work } from '../core/work.ts';

/** What all the units of one stage share. */
export interface StageScope extends Surroundings {
  readonly clock: Clock;
  persist(unit: Unit, effect: () => unknown): Promise<void>;
}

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
  /** Its caller has been told of its failure. */
  refused = false;
  /** The runner has done with it. */
  over = false;
  input: Message | undefined;
  /** Its waits, less the tasks that run beside its route. */
  private waits = 0;
  private held: TaskGroup | undefined;
  private heldFailedAt: string | undefined;
  private hooks: EndHooks | undefined;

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

  get call(): Calling | undefined {
    return (this.work as { call?: Calling }).call;
  }

  get root(): Exchange['unit'] {
    return this.call?.from?.unit.root ?? this;
  }

  get transaction(): Exchange['transaction'] {
    return this.call?.from?.transaction;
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
    const traceId = traceIn(this.work.headers)?.traceId;
    return outer.child({ messageId: this.message.id, ...(traceId && { traceId }) });
  }

  begin(body: unknown): void {
    const { id, contentType } = this.work;
    const { headers, properties } = this.message;
    this.input = this.message = { id, body, headers, properties };
    if (contentType && body instanceof Uint8Array) this.encoded = { body, contentType };
  }

  /** A fresh run of the same work, for its handlers. What is left of this one can no longer touch it. */
  successor(): Unit {
    const { message, step, batches, caller, encoded, startedAt, answered, refused, input } = this;
    const state = { message, step, batches, caller, encoded, startedAt, answered, refused, input };
    return Object.assign(new Unit(this.work, this.scope, this.isInput), state);
  }

  /** A subroutine's taps are its caller's, as they would be if its steps stood there. */
  hold(step: string, task: Promise<unknown>): void {
    const from = this.call?.from;
    if (from) return from.hold(from.step, task);
    (this.held ??= new TaskGroup()).add(task);
    task.catch(() => (this.heldFailedAt ??= step));
  }

  /** Waits for all that it holds, and throws the first failure, once. */
  async joinHeld(): Promise<void> {
    const { held } = this;
    if (!held) return;
    try {
      await (held.size > 0 ? this.idleUntil(this.watch(held.join())) : held.join());
    } catch (error) {
      this.step = this.heldFailedAt ?? this.step;
      throw error;
    } finally {
      this.held = undefined;
    }
  }

  onEnd(hook: EndHook): () => void {
    if (!this.hooks) {
      this.hooks = this.newHooks();
      if (this.over) void this.hooks.end(TOO_LATE);
    }
    return this.hooks.add(hook);
  }

  /** A subroutine's success is only as good as its caller's, so its hooks wait for that. */
  async end(failure: Ending): Promise<void> {
    if (failure || !this.call?.from) await (this.hooks ??= this.newHooks()).end(failure);
  }

  private newHooks(): EndHooks {
    return new EndHooks((call) => this.persist(call), this.call?.from);
  }

  persist(effect: () => unknown): Promise<void> {
    return this.scope.persist(this, effect);
  }

  idleUntil<T>(event: Promise<T>): Promise<T> {
    this.waits++;
    return event.finally(() => this.waits--);
  }

  beside<T>(task: Promise<T>): Promise<T> {
    this.waits--;
    return task.finally(() => this.waits++);
  }

  /** Waits for the work, or until the unit is given up: by its timeout, the deadline or a lost lease. */
  watch(running: PromiseLike<unknown>, deadline?: number): Promise<void> {
    const { clock } = this.scope;
    const { revoked, timeout } = this.work;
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

import { type BatchStack, NO_BATCHES } from '../../core/batch-stack.ts';
import type { Logger } from '../../core/context.ts';
import { type EndHook, EndHooks } from '../../core/end-hooks.ts';
import type { Original } from '../../core/endpoint.ts';
import { messageOf } from '../../core/errors.ts';
import type { Exchange, Processor } from '../../core/exchange.ts';
import { Lifeline } from '../../core/lifeline.ts';
import { type Message, withBody } from '../../core/message.ts';
import type { Step } from '../../core/steps.ts';
import { copyOf } from '../../core/values.ts';
import type { Caller } from '../../core/work.ts';

/** A copy of an exchange for one block to work on. What it does reaches its parent only as the pattern decides. */
export class Fork extends Lifeline implements Exchange {
  readonly unit: Exchange['unit'];
  readonly depth: number;
  transaction: Exchange['transaction'];
  step: string;
  path: string;
  batches: BatchStack = NO_BATCHES;
  caller: Caller | undefined;
  ended: Exchange['ended'];
  encoded: Exchange['encoded'];
  /** If it is set, it collects what the block leaves running. */
  held: Promise<unknown>[] | undefined;
  private first: { readonly body: unknown; readonly original: Original | undefined };
  private hooks: EndHooks | undefined;
  private givenBack: Promise<void> | undefined;
  private hasPart = false;
  private hasCaller = false;

  constructor(
    private readonly parent: Exchange,
    public message: Message = parent.message,
    /** For a fork that outlives its parent: the unit that it belongs to. */
    private readonly outlasting?: Exchange['unit'],
  ) {
    super(parent.context, outlasting ?? parent);
    this.unit = outlasting ?? parent.unit;
    this.transaction = outlasting ? undefined : parent.transaction;
    ({ depth: this.depth, step: this.step, path: this.path, encoded: this.encoded } = parent);
    this.first = { body: parent.message.body, original: parent.original };
  }

  get original(): Original | undefined {
    return this.message.body === this.first.body ? this.first.original : undefined;
  }

  /** Undefined if the block ended with none. */
  get result(): unknown {
    return this.ended === undefined || this.ended === 'stopped' ? this.message.body : undefined;
  }

  makeLog(outer: Logger): Logger {
    return outer;
  }

  hold(step: string, task: Promise<unknown>): void {
    this.held?.push(task);
    this.parent.hold(step, task);
  }

  /** Its hooks hear at once, since its parent may go on to succeed without waiting for it. */
  override giveUp(reason: Error): void {
    super.giveUp(reason);
    void this.giveBack(reason);
  }

  onEnd(hook: EndHook): () => void {
    return this.ownHooks().add(hook);
  }

  /** Gives the block a body of its own, if it has callbacks that could change one. */
  apart(steps: readonly Step[]): this {
    const { message, original } = this;
    if (message.body instanceof Uint8Array || steps.every(({ kind }) => kind === 'to')) return this;
    this.message = withBody(message, copyOf(message.body));
    this.first = { body: this.message.body, original };
    return this;
  }

  /** Lets the block hand on the parent's part. */
  withPart(batches = this.parent.batches): this {
    this.batches = batches;
    this.hasPart = true;
    return this;
  }

  /** Runs the block for a parent that does not wait for it, and whose step is left alone. */
  async runBeside(block: Processor): Promise<void> {
    await block(this);
  }

  /** Runs the block, or until the fork is given up. The parent's message stays as it was. */
  async run(block: Processor): Promise<void> {
    const { parent } = this;
    try {
      this.assertLive();
      const running = block(this);
      if (running) await this.until(running);
    } catch (error) {
      if (this.live || parent.live) parent.step = this.step;
      await this.giveBack(error);
      throw error;
    } finally {
      if (this.hasPart && this.batches.length === 0) parent.batches = NO_BATCHES;
      if (this.hasCaller) parent.caller = this.caller;
    }
  }

  /** Runs the block in the parent's place. If it fails, the parent's message is as it was before. */
  async runInPlace(block: Processor, batches?: BatchStack): Promise<void> {
    const { parent } = this;
    this.caller = parent.caller;
    this.hasCaller = true;
    await this.withPart(batches).run(block);
    parent.assertLive();
    ({ message: parent.message, ended: parent.ended, encoded: parent.encoded } = this);
  }

  private giveBack(error: unknown): Promise<void> {
    return (this.givenBack ??= this.ownHooks()
      .end({ error })
      .catch((cause: unknown) =>
        this.context.log.warn(`Cannot give back what a block held: ${messageOf(cause)}`),
      ));
  }

  private ownHooks(): EndHooks {
    return (this.hooks ??= new EndHooks((call) => this.unit.persist(call), this.outlasting ?? this.parent));
  }
}

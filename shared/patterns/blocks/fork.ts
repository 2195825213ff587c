import { type BatchStack, NO_BATCHES } from '../../core/batch-stack.ts';
import type { Logger } from '../../core/context.ts';
import type { Original } from '../../core/endpoint.ts';
import type { Exchange, Life, Processor } from '../../core/exchange.ts';
import { Lifeline } from '../../core/lifeline.ts';
import type { Message } from '../../core/message.ts';
import type { Caller } from '../../core/work.ts';

/** A copy of an exchange for one block to work on. What it does reaches its parent only as the pattern decides. */
export class Fork extends Lifeline implements Exchange {
  readonly unit: Exchange['unit'];
  step: string;
  path: string;
  batches: BatchStack = NO_BATCHES;
  caller: Caller | undefined;
  ended: Exchange['ended'];
  encoded: Exchange['encoded'];
  /** If it is set, it collects what the block leaves running. */
  held: Promise<unknown>[] | undefined;
  private readonly first: { readonly body: unknown; readonly original: Original | undefined };
  private hasPart = false;
  private hasCaller = false;

  constructor(
    private readonly parent: Exchange,
    public message: Message = parent.message,
    outer: Life = parent,
  ) {
    super(parent.context, outer);
    ({ unit: this.unit, step: this.step, path: this.path, encoded: this.encoded } = parent);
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

  /** Lets the block hand on the parent's part. */
  withPart(): this {
    this.batches = this.parent.batches;
    this.hasPart = true;
    return this;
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
      throw error;
    } finally {
      if (this.hasPart && this.batches.length === 0) parent.batches = NO_BATCHES;
      if (this.hasCaller) parent.caller = this.caller;
    }
  }

  /** Runs the block in the parent's place. If it fails, the parent's message is as it was before. */
  async runInPlace(block: Processor): Promise<void> {
    const { parent } = this;
    this.caller = parent.caller;
    this.hasCaller = true;
    await this.withPart().run(block);
    parent.assertLive();
    ({ message: parent.message, ended: parent.ended, encoded: parent.encoded } = this);
  }
}

import { type BatchStack, NO_BATCHES } from './batch-stack.ts';
import type { Output } from './endpoint.ts';
import { Unavailable } from './errors.ts';
import type { MaybePromise } from './maybe-async.ts';
import type { Headers, Message } from './message.ts';
import type { Failure, SideQueue, Work } from './work.ts';

/** A message on its first attempt that is in no queue of its own. If it fails, it leaves for a side queue. */
export class SideWork implements Work {
  readonly attempt = 1;
  readonly id: string;
  readonly headers: Headers;
  readonly properties: Message['properties'];

  constructor(
    readonly kind: 'message' | 'part',
    protected readonly message: Message,
    protected readonly queue: SideQueue,
    /** Whoever holds it meanwhile. */
    private readonly holder: { readonly live: boolean; readonly timeout: number; readonly depth?: number },
    readonly batches: BatchStack = NO_BATCHES,
  ) {
    ({ id: this.id, headers: this.headers, properties: this.properties } = message);
  }

  get timeout(): number {
    return this.holder.timeout;
  }

  get depth(): number | undefined {
    return this.holder.depth;
  }

  get keptIn(): string {
    return this.queue.deadQueue;
  }

  get lost(): boolean {
    return !this.holder.live;
  }

  body(): unknown {
    return this.message.body;
  }

  complete(): void {
    // Its holder lets it go when its run resolves.
  }

  postpone(delay: number, attempt: number): Promise<void> {
    return this.queue.postpone(this.asOutput(), delay, attempt);
  }

  async bury(failure: Failure, announce: () => Promise<void>): Promise<void> {
    await this.queue.bury(this.asOutput(), failure);
    await announce();
  }

  /** It exists nowhere else, so its holder must fail. */
  release(): MaybePromise<void> {
    throw new Unavailable(`A ${this.kind} was stopped before it was settled`);
  }

  private asOutput(): Output {
    return { id: this.id, message: this.message, batches: this.batches };
  }
}

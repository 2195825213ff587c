import type { BatchStack } from '../../core/batch-stack.ts';
import type { Output } from '../../core/endpoint.ts';
import { Unavailable } from '../../core/errors.ts';
import type { Exchange } from '../../core/exchange.ts';
import type { Headers } from '../../core/message.ts';
import type { Failure, PartsQueue, Work } from '../../core/work.ts';

/** A part on its first attempt, while its split waits for it. If it fails, it leaves for a queue on its own. */
export class PartWork implements Work {
  readonly kind = 'part';
  readonly attempt = 1;
  readonly headers: Headers;
  readonly properties: Readonly<Record<string, unknown>>;
  readonly timeout: number;

  constructor(
    private readonly whole: Exchange,
    private readonly queue: PartsQueue,
    readonly id: string,
    private readonly value: unknown,
    readonly batches: BatchStack,
  ) {
    ({ headers: this.headers, properties: this.properties } = whole.message);
    this.timeout = whole.timeout;
  }

  get keptIn(): string {
    return this.queue.deadQueue;
  }

  get lost(): boolean {
    return !this.whole.live;
  }

  body(): unknown {
    return this.value;
  }

  complete(): void {
    // It is durable with the input, which is let go when all its parts are settled.
  }

  postpone(delay: number, attempt: number): Promise<void> {
    return this.queue.postpone(this.asOutput(), delay, attempt);
  }

  async bury(failure: Failure, announce: () => Promise<void>): Promise<void> {
    await this.queue.bury(this.asOutput(), failure);
    await announce();
  }

  /** It exists nowhere else, so the split must fail and be run again. */
  release(): never {
    throw new Unavailable('A part was stopped before it was settled');
  }

  private asOutput(): Output {
    const { id, value: body, headers, properties, batches } = this;
    return { id, message: { id, body, headers, properties }, batches };
  }
}

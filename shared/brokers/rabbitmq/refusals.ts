import { entryOf } from '../../core/values.ts';

const PATIENCE = 2000;
/** A queue that is really full costs a connection no more often than this. */
const REST = 30_000;

/**
 * Tells a full queue from a channel that is stuck. On RabbitMQ 3.10, a channel whose first message for a quorum queue
 * comes just as its leader's node goes down refuses that queue's messages for good.
 */
export class Refusals {
  /** By queue: since when this channel has only refused its messages, or Infinity once it has taken one. */
  private readonly since = new Map<string, number>();
  private restUntil = 0;

  /** For a new channel. */
  forget(): void {
    this.since.clear();
  }

  taken(queue: string): void {
    this.since.set(queue, Infinity);
  }

  /** True if another channel should be tried. */
  refused(queue: string): boolean {
    const now = Date.now();
    if (now < this.restUntil || now - entryOf(this.since, queue, () => now) < PATIENCE) return false;
    this.restUntil = now + REST;
    return true;
  }
}

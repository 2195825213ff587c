import type { PlainMessage } from '../support/plain/client.ts';

/** Times the fleet's recovery from one moment, by the stamps in its outputs. All figures are in seconds. */
export class Stopwatch {
  private readonly began = Date.now();
  /** How soon each thing first happened. */
  private readonly first = { ready: NaN, taken: NaN, groups: NaN, batches: NaN };

  /** Every replica was ready, the first stage had taken an input, and a new group and a new batch had come out. */
  get resumed(): number {
    const { ready, taken, groups, batches } = this.first;
    return Math.max(ready, taken, groups, batches);
  }

  get elapsed(): number {
    return (Date.now() - this.began) / 1000;
  }

  markReady(): void {
    this.mark('ready');
  }

  observe(queue: string, { headers, text }: PlainMessage): void {
    if (queue !== 'groups' && queue !== 'batches') return;
    if (Number(headers?.emittedAt) > this.began) this.mark(queue);
    for (const { takenAt } of queue === 'groups' ? JSON.parse(text) : [])
      if (takenAt > this.began) this.mark('taken', takenAt);
  }

  private mark(event: keyof Stopwatch['first'], at = Date.now()): void {
    const seconds = (at - this.began) / 1000;
    if (!(this.first[event] <= seconds)) this.first[event] = seconds;
  }
}

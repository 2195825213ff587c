import { Fifo } from './fifo.ts';

/** A fixed number of slots, handed out in order of asking. */
export class Semaphore {
  private readonly waiting = new Fifo<() => void>();

  constructor(private free: number) {}

  /** Returns a promise only if the caller has to wait. */
  acquire(): Promise<void> | undefined {
    if (this.free === 0) {
      return new Promise((resolve) => {
        this.waiting.push(resolve);
      });
    }
    this.free--;
    return undefined;
  }

  release(): void {
    const next = this.waiting.shift();
    if (next) next();
    else this.free++;
  }
}

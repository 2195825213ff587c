// Not the global, which a test may have replaced with a fake.
import { setImmediate } from 'node:timers';
import { Bell, type Clock } from '../../core/clock.ts';
import { Fifo } from '../../core/fifo.ts';
import { entryOf } from '../../core/values.ts';
import type { QueueSpec, ReplyListener, WireMessage } from '../broker.ts';

export interface Stored {
  readonly message: WireMessage;
  readonly priority: number;
  readonly queuedAt: number;
  readonly expiresAt: number;
  redelivered: boolean;
}

export interface Subscriber {
  /** How many more deliveries it may hold. */
  credit: number;
  deliver(stored: Stored): void;
}

/** Messages by priority, and in order within each. */
class Lanes {
  length = 0;
  private readonly lanes: (Fifo<Stored> | undefined)[] = [];

  push(stored: Stored): void {
    this.grow(stored).push(stored);
  }

  unshift(stored: Stored): void {
    this.grow(stored).unshift(stored);
  }

  shift(): Stored | undefined {
    const stored = this.lanes.findLast((lane) => lane?.length)?.shift();
    if (stored) this.length--;
    return stored;
  }

  toArray(): Stored[] {
    return this.lanes.toReversed().flatMap((lane) => lane?.toArray() ?? []);
  }

  private grow({ priority }: Stored): Fifo<Stored> {
    this.length++;
    return (this.lanes[priority] ??= new Fifo());
  }
}

export class MemoryQueue {
  readonly ready = new Lanes();
  readonly subscribers = new Set<Subscriber>();
  /** Rings when messages have left. */
  readonly drained: Bell;
  /** A dispatch is due in the next turn of the event loop. */
  scheduled = false;
  /** For operators: how many have ever come, how many consumers hold, and how many wait out a delay. */
  readonly counts = { added: 0, held: 0, delayed: 0 };

  constructor(private readonly clock: Clock) {
    this.drained = new Bell(clock);
  }

  /** The next message that has not expired. */
  next(): Stored | undefined {
    let stored = this.ready.shift();
    while (stored && stored.expiresAt <= this.clock.now()) stored = this.ready.shift();
    return stored;
  }

  /** Delivers in a later turn, as a network would, so that a busy fleet leaves room for timers and signals. */
  dispatchSoon(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      this.dispatch();
      this.drained.ring();
    });
  }

  private dispatch(): void {
    let turns = [...this.subscribers].map((subscriber) => ({ subscriber, left: subscriber.credit }));
    while ((turns = turns.filter(({ left }) => left > 0)).length > 0) {
      for (const turn of turns) {
        // A delivery can end its own subscriber.
        if (!this.subscribers.has(turn.subscriber)) return this.dispatchSoon();
        const stored = this.next();
        if (!stored) return;
        turn.left--;
        turn.subscriber.deliver(stored);
      }
    }
  }
}

/** The queues that the memory brokers of one process share. */
export class MemoryServer {
  readonly queues = new Map<string, MemoryQueue>();
  /** By topic, then by queue. */
  readonly subscriptions = new Map<string, Map<string, QueueSpec>>();
  readonly replyListeners = new Map<string, ReplyListener>();
  private readonly standIns = new Map<string, MemoryServer>();

  constructor(readonly clock: Clock) {}

  /** True while a message is on its way to a consumer. */
  get dispatching(): boolean {
    return (
      [...this.queues.values()].some((queue) => queue.scheduled) ||
      [...this.standIns.values()].some((server) => server.dispatching)
    );
  }

  standInFor(broker: string): MemoryServer {
    return entryOf(this.standIns, broker, () => new MemoryServer(this.clock));
  }

  queue(name: string): MemoryQueue {
    return entryOf(this.queues, name, () => new MemoryQueue(this.clock));
  }
}

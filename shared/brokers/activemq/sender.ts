import { systemClock, within } from '../../core/clock.ts';
import { ignore, Unavailable } from '../../core/errors.ts';
import { Fifo } from '../../core/fifo.ts';
import type { StompConnection } from './connection.ts';
import type { Outgoing } from './mapping.ts';

/** In bytes of the broker's memory, where a transaction stays until it is committed. */
const LARGEST_GROUP = 256 * 1024;
/** What Classic counts for a message besides its content. */
const OVERHEAD = 1024;
/** One is being synced while the next is on its way. */
const GROUPS_IN_FLIGHT = 2;
/** A transaction that fills a queue waits for itself, and only the end of its connection frees it. */
const GROUP_TIMEOUT = 5000;

interface Waiting extends Outgoing {
  readonly deadline: number;
  resolve(): void;
  reject(error: unknown): void;
}

/** Sends that are confirmed by receipts, on one connection. */
export class Sender {
  private readonly waiting = new Fifo<Waiting>();
  /** By destination: settles when the broker has answered a send that its caller has given up. */
  private readonly overdue = new Map<string, Promise<unknown>>();
  private inFlight = 0;
  private scheduled = false;

  constructor(private readonly connection: StompConnection) {}

  /** The broker syncs its disk for each receipt, so sends that come while it is busy share one transaction. */
  sendWithOthers({ lines, body }: Outgoing, deadline: number): Promise<void> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ lines, body, deadline, resolve, reject });
      this.schedule();
    });
  }

  /**
   * It neither fails others nor fails with them. The broker keeps a send to a full queue until there is room, so
   * once one is overdue no more are written for that queue: each would be one more repeat in the broker's memory.
   */
  async sendAlone({ lines, body }: Outgoing, destination: string, deadline: number): Promise<void> {
    const inTime = (work: Promise<unknown>) => within(systemClock, deadline - Date.now(), work);
    const earlier = this.overdue.get(destination);
    if (earlier && !(await inTime(earlier))) throw new Unavailable('it is full');
    const receipt = this.connection.call('SEND', lines, Infinity, body);
    if (await inTime(receipt)) return;
    this.overdue.set(
      destination,
      receipt.catch(ignore).then(() => this.overdue.delete(destination)),
    );
    throw new Unavailable('no answer in time. It may be full');
  }

  private schedule(): void {
    if (this.scheduled || this.inFlight === GROUPS_IN_FLIGHT || this.waiting.length === 0) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      while (this.inFlight < GROUPS_IN_FLIGHT && this.waiting.length > 0) void this.confirm(this.nextGroup());
    });
  }

  private nextGroup(): Waiting[] {
    const group: Waiting[] = [];
    for (let size = 0, next; (next = this.waiting.shift()); group.push(next)) {
      size += OVERHEAD + next.lines.length + next.body.length;
      if (size <= LARGEST_GROUP || group.length === 0) continue;
      this.waiting.unshift(next);
      break;
    }
    return group;
  }

  private async confirm(group: Waiting[]): Promise<void> {
    this.inFlight++;
    try {
      await this.write(group);
      for (const each of group) each.resolve();
    } catch (error) {
      for (const each of group) each.reject(error);
    }
    this.inFlight--;
    this.schedule();
  }

  private write(group: Waiting[]): Promise<void> {
    const { connection } = this;
    const [first] = group as [Waiting];
    const large = first.body.length > LARGEST_GROUP;
    const deadline = large ? first.deadline : Math.min(first.deadline, Date.now() + GROUP_TIMEOUT);
    if (group.length === 1) return connection.call('SEND', first.lines, deadline, first.body);
    const transaction = `transaction:${connection.nextId()}\n`;
    connection.write('BEGIN', transaction);
    for (const { lines, body } of group) connection.write('SEND', lines + transaction, body);
    return connection.call('COMMIT', transaction, deadline);
  }
}

import { ignore } from '../../core/errors.ts';
import { StompConnection } from './connection.ts';
import type { StompSession } from './dial.ts';
import { outage } from './errors.ts';

const LOOKS_PER_CONNECTION = 200;

/**
 * A connection for the browses that a worker repeats all day. Classic 5.17 keeps something of each until its
 * connection ends, so this one is replaced now and then.
 */
export class Lookout {
  private connecting: Promise<StompConnection> | undefined;
  private looks = 0;
  private running = 0;

  /** It goes to the same broker as the session, and ends with it. */
  constructor(private readonly beside: StompSession) {
    beside.connection.onEnd(() => this.retire());
  }

  async look<T>(task: (session: StompSession) => Promise<T>): Promise<T> {
    if (this.beside.connection.endedBy) throw outage(this.beside.connection.endedBy);
    this.running++;
    let connection: StompConnection | undefined;
    try {
      connection = await (this.connecting ??= StompConnection.open(this.beside.url)).catch(
        (error: unknown) => {
          throw outage(error as Error);
        },
      );
      return await task({ ...this.beside, connection });
    } finally {
      const worn = ++this.looks >= LOOKS_PER_CONNECTION || !connection || connection.endedBy;
      if (--this.running === 0 && worn) this.retire();
    }
  }

  private retire(): void {
    void this.connecting?.then((connection) => connection.close(), ignore);
    this.connecting = undefined;
    this.looks = 0;
  }
}

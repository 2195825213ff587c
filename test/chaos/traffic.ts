import { setTimeout as pause } from 'node:timers/promises';
import type { PlainClient, PlainMessage } from '../support/plain/client.ts';
import type { Checker } from './checker.ts';
import { inputOf, isSentTwice, OUTPUT_QUEUES } from './workload.ts';

const BURST = 50;
const CALL_TIMEOUT = 20_000;

/** Feeds the fleet and reads its outputs, past the proxies, and through any outage of the broker. */
export class Traffic {
  sent = 0;
  private sending: Promise<void> | undefined;
  private stopped = false;
  private client: Promise<PlainClient | undefined>;
  private closed = false;

  constructor(
    private readonly connect: () => Promise<PlainClient>,
    private readonly watcher: Pick<Checker, 'expect' | 'observe'>,
  ) {
    this.client = this.dial();
  }

  /** `rate` is in messages a second. Time that an outage took is not made up for. */
  start(rate: number): void {
    this.sending = (async () => {
      while (!this.stopped && !this.closed) {
        const numbers = Array.from({ length: BURST }, (_, offset) => this.sent + offset);
        numbers.forEach((n) => this.watcher.expect(n));
        const messages = [...numbers, ...numbers.filter(isSentTwice)].map(toMessage);
        await Promise.all([this.call((client) => client.send('in', messages)), pause((1000 * BURST) / rate)]);
        this.sent += BURST;
      }
    })();
  }

  /** Resolves when the last that was begun has been confirmed. */
  async stop(): Promise<void> {
    this.stopped = true;
    await this.sending;
  }

  /** Repeats the call, on a new connection, until it succeeds. */
  async call<T>(task: (client: PlainClient) => Promise<T>): Promise<T | undefined> {
    while (!this.closed) {
      const client = await this.client;
      let timer: NodeJS.Timeout | undefined;
      const overdue = new Promise((_, reject) => (timer = setTimeout(reject, CALL_TIMEOUT)));
      try {
        return client && ((await Promise.race([task(client), overdue])) as T);
      } catch {
        void client?.close();
        await pause(100);
      } finally {
        clearTimeout(timer);
      }
    }
    return undefined;
  }

  async close(): Promise<void> {
    this.closed = true;
    await (await this.client)?.close();
  }

  private async dial(): Promise<PlainClient | undefined> {
    while (!this.closed) {
      const client = await this.connect().catch(() => undefined);
      try {
        for (const queue of OUTPUT_QUEUES)
          await client!.consume(queue, (message) => this.watcher.observe(queue, message));
        void client!.ended.then(() => {
          void client!.close();
          this.client = this.dial();
        });
        return client;
      } catch {
        void client?.close();
        await pause(100);
      }
    }
    return undefined;
  }
}

const toMessage = (n: number): PlainMessage => ({ id: `input-${n}`, text: JSON.stringify(inputOf(n)) });

// On a broker with no scheduler, a retry waits in the queue QUEUE.retry.parked, and the queue's consumers bring it back.
import { systemClock } from '../../core/clock.ts';
import type { Logger } from '../../core/context.ts';
import { messageOf } from '../../core/errors.ts';
import { omitHeaders } from '../../core/headers.ts';
import type { Broker, Delivery, Destination, QueueSpec, WireMessage } from '../broker.ts';

const DUE = 'drover_due';
const ONLY_DUE = new Set([DUE]);
/** With more than this many waiting for each replica, a short wait can be held up by long ones. */
const MOST_WATCHED = 1000;
const RESEND_PAUSE = 1000;

export const parkingOf = ({ name }: Destination): QueueSpec => ({
  name: `${name}.retry.parked`,
  type: 'quorum',
});

export function parkedRetry(queue: Destination, message: WireMessage, wait: number) {
  const headers = { ...message.headers, [DUE]: Date.now() + wait };
  return { queue: parkingOf(queue), message: { ...message, headers } };
}

export class RetryReturner {
  private readonly timers = new Set<() => void>();

  constructor(
    private readonly broker: Broker,
    private readonly log: Logger,
  ) {}

  /** Each stays unacknowledged until it is back in its queue, so a crash loses none. */
  async watch(queue: QueueSpec): Promise<void> {
    await this.broker.consume(parkingOf(queue), MOST_WATCHED, (delivery) => {
      this.returnAfter(Number(delivery.message.headers[DUE]) - Date.now() || 0, delivery, queue);
    });
  }

  /** Call it when the deliveries are lost. */
  forget(): void {
    for (const cancel of this.timers) cancel();
    this.timers.clear();
  }

  private returnAfter(wait: number, delivery: Delivery, queue: QueueSpec): void {
    if (delivery.lost) return;
    const { message } = delivery;
    const cancel = systemClock.after(Math.max(wait, 0), () => {
      this.timers.delete(cancel);
      this.broker.send(queue, { ...message, headers: omitHeaders(message.headers, ONLY_DUE) }).then(
        () => delivery.ack(),
        (error: unknown) => {
          if (!delivery.lost) this.log.warn(`Cannot return a retry to '${queue.name}': ${messageOf(error)}`);
          this.returnAfter(RESEND_PAUSE, delivery, queue);
        },
      );
    });
    this.timers.add(cancel);
  }
}

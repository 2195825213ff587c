import { Bell, systemClock } from '../../core/clock.ts';
import type { Delivery, QueueSpec, Sieve, SiftOptions } from '../broker.ts';
import { pageLength, siftPage } from '../sift.ts';
import { StompConnection } from './connection.ts';
import type { StompSession } from './dial.ts';
import { outage } from './errors.ts';
import { Feed } from './feed.ts';

/** With nothing new for this long, the rest has been taken, or does not fit into the broker's memory. */
const QUIET = 5000;

/** Holds what stays on a connection of its own, whose end hands it back. Each window that fills up gets a successor. */
export async function siftQueue(
  beside: StompSession,
  queue: QueueSpec,
  { limit, signal, size, patience }: SiftOptions & { patience: number },
  sieve: Sieve,
): Promise<void> {
  const connection = await StompConnection.open(beside.url).catch((error: unknown) => {
    throw outage(error as Error);
  });
  const length = pageLength({ size });
  const arrivals = new Bell(systemClock);
  const unseen: Delivery[] = [];
  const receive = (delivery: Delivery): void => {
    unseen.push(delivery);
    arrivals.ring();
  };
  connection.onEnd(() => arrivals.ring());
  try {
    for (let [seen, room] = [0, 0]; seen < limit && !signal.aborted;) {
      if (room < Math.min(length, limit - seen)) {
        const prefetch = Math.min(2 * length, limit - seen);
        await Feed.open(
          { ...beside, connection },
          { queue, prefetch, deadline: Date.now() + patience },
          receive,
        );
        room += prefetch;
      }
      if (unseen.length === 0 && !connection.endedBy) await arrivals.wait(QUIET);
      if (connection.endedBy) throw outage(connection.endedBy);
      const page = unseen.splice(0, Math.min(length, limit - seen));
      if (page.length === 0) return;
      seen += page.length;
      room -= await siftPage(page, sieve);
    }
  } finally {
    await connection.close();
  }
}

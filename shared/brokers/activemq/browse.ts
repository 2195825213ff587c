import { Bell, systemClock, within } from '../../core/clock.ts';
import { ignore, Unavailable } from '../../core/errors.ts';
import { Fifo } from '../../core/fifo.ts';
import type { QueueSpec } from '../broker.ts';
import { outage } from './errors.ts';
import type { StompSession } from './dial.ts';
import { type Frame, headerLines } from './frames.ts';

const WINDOW = 100;
const OUTAGE_CHECK = 250;

/** Classic's own browse, which takes nothing. It also shows what consumers hold, and makes a queue that is absent. */
export async function* browseFrames(
  { connection, dialect }: StompSession,
  queue: QueueSpec,
  { limit, patience }: { limit: number; patience: number },
): AsyncGenerator<Frame, undefined> {
  const arrivals = new Bell(systemClock);
  const unshown = new Fifo<Frame>();
  const headers = { ...dialect.readFrom(queue, Math.min(limit, WINDOW)), browser: true };
  const unsubscribe = await connection.subscribe(headers, Date.now() + patience, (frame) => {
    unshown.push(frame);
    arrivals.ring();
  });
  const next = async (): Promise<Frame> => {
    for (const deadline = Date.now() + patience; ;) {
      const frame = unshown.shift();
      if (frame) return frame;
      if (connection.endedBy) throw outage(connection.endedBy);
      if (Date.now() > deadline) throw new Unavailable(`ActiveMQ stopped showing '${queue.name}'`);
      await arrivals.wait(OUTAGE_CHECK);
    }
  };

  let last: Frame | undefined;
  try {
    for (let shown = 1; ; shown++) {
      const frame = (last = await next());
      // A message can have a header of that name too, but never this id.
      if (frame.headers.browser === 'end' && frame.headers['message-id'] === '0') return;
      yield frame;
      if (shown >= limit) return;
      // For a browser, this only asks for more.
      connection.write('ACK', headerLines({ id: frame.headers.ack }));
      last = undefined;
    }
  } finally {
    await within(systemClock, patience, unsubscribe());
    // Classic would keep each unacknowledged one in memory until the connection ends. A newer one has let go, and objects.
    for (const id of [last, ...unshown.toArray()].flatMap((frame) => frame?.headers.ack ?? []))
      connection.call('ACK', headerLines({ id }), Infinity).catch(ignore);
  }
}

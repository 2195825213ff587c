import type { ChannelModel, ConsumeMessage } from 'amqplib';
import { Bell, systemClock } from '../../core/clock.ts';
import { DroverError, ignore, Unavailable } from '../../core/errors.ts';
import { Fifo } from '../../core/fifo.ts';
import { type BrowseOptions, noSuchQueue, type WireMessage } from '../broker.ts';
import { openChannel } from './dial.ts';
import { inspectQueue, type Management } from './inspect.ts';
import { fromAmqp } from './mapping.ts';
import { findQueue } from './queues.ts';

/** RabbitMQ hands back the messages of this many consumers in the order of their tags. */
const MOST_WINDOWS = 32;
const WIDEST_WINDOW = 65_535;
/** With nothing new for this long, the rest has gone to other consumers or expired. */
const QUIET = 2000;

/**
 * RabbitMQ has no browse. This holds messages on one channel and closes it, which hands them back in order,
 * also if the process is killed.
 *
 * A quorum queue puts returned messages behind those returned earlier. So once it has shown enough, it goes
 * on holding more, a window at a time, until it meets a message that nobody has held before.
 */
export async function* browseQueue(
  model: ChannelModel,
  name: string,
  { limit, force }: BrowseOptions,
  management?: Management,
): AsyncGenerator<WireMessage, number> {
  const found = await findQueue(model, name);
  if (!found) throw noSuchQueue(name);
  const inspection = await inspectQueue(model, name, management);
  if (inspection.verdict !== 'safe' && !force) {
    throw new DroverError(
      'DROVER_UNSAFE_BROWSE',
      `Looking at '${name}' could destroy messages: ${inspection.reason}. Pass --force to look all the same`,
    );
  }
  const total = found.messageCount;
  const wanted = Math.min(limit, total);
  const keepsOrder =
    found.consumerCount > 0 || (inspection.verdict === 'safe' && inspection.type === 'classic');

  const channel = await openChannel(model);
  const arrivals = new Bell(systemClock);
  const unshown = new Fifo<ConsumeMessage>();
  const state = { held: 0, lastWasReturned: false, closed: false };
  const receive = (message: ConsumeMessage | null): void => {
    if (message && state.held++ < wanted) unshown.push(message);
    state.lastWasReturned = message?.fields.redelivered ?? false;
    arrivals.ring();
  };
  channel.on('close', () => {
    state.closed = true;
    arrivals.ring();
  });

  let windows = 0;
  let credit = 0;
  /** Resolves to false when no more can be had. */
  const holdMore = async (size: number): Promise<boolean> => {
    if (state.held === credit) {
      if (windows === MOST_WINDOWS) return false;
      const window = Math.min(size, total - credit, WIDEST_WINDOW);
      await channel.prefetch(window);
      credit += window;
      await channel.consume(name, receive, { consumerTag: `browse-${String(windows++).padStart(2, '0')}` });
      return true;
    }
    const before = state.held;
    if (!state.closed) await arrivals.wait(QUIET);
    if (state.closed) throw new Unavailable(`The connection was lost while browsing '${name}'`);
    return state.held > before;
  };

  try {
    for (let shown = 0; shown < wanted;) {
      const message = unshown.shift();
      if (message) {
        shown++;
        yield fromAmqp(message);
      } else if (!(await holdMore(wanted - credit))) break;
    }
  } finally {
    const mustHoldMore = (): boolean =>
      !keepsOrder && !state.closed && (state.held < credit || (state.lastWasReturned && state.held < total));
    // Narrow windows mark few messages as redelivered; the later ones widen to reach the end of any queue.
    while (mustHoldMore() && (await holdMore(50 * 2 ** Math.max(0, windows - 15))));
    await channel.close().catch(ignore);
  }
  return total;
}

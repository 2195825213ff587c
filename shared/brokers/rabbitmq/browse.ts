// RabbitMQ has no browse. Messages are held unacknowledged, and go back when their channel closes or the process dies.
import type { ConsumeMessage } from 'amqplib';
import type { BrowseOptions, Sieve, SiftOptions, WireMessage } from '../broker.ts';
import { pageLength, siftPage } from '../sift.ts';
import { Holding, MOST_WINDOWS } from './holding.ts';
import type { Site } from './inspect.ts';
import { forShowing } from './mapping.ts';
import { Stash } from './stash.ts';

/** Past this share of a queue, all of it is held in one step, so that a kill at any moment leaves its order as it was. */
const HELD_WHOLE_FROM = 1 / 3;

/** All are back in the queue before the first is shown, so a slow reader keeps none from the consumers. */
export async function* browseQueue(
  site: Site,
  name: string,
  options: BrowseOptions,
): AsyncGenerator<WireMessage, number> {
  const holding = await Holding.open(site, name, options);
  const { total } = holding;
  const wanted = Math.min(options.limit, total);
  const reach = holding.mindsOrder && wanted > total * HELD_WHOLE_FROM ? total : wanted;
  const stash = new Stash();
  const keep = (message: ConsumeMessage): void => {
    if (holding.held < wanted) stash.add(forShowing(message));
  };
  try {
    try {
      while (holding.held < reach && holding.canHoldMore) await holding.hold(reach - holding.held, keep);
    } finally {
      await holding.handBack();
    }
    yield* stash;
  } finally {
    stash.close();
  }
  return total;
}

/** A window is in memory whole, so the queue is spread over nearly all that there can be. */
export async function siftQueue(site: Site, name: string, options: SiftOptions, sieve: Sieve): Promise<void> {
  const holding = await Holding.open(site, name, options);
  const wanted = Math.min(options.limit, holding.total);
  const width = Math.max(2 * pageLength(options), Math.ceil(wanted / (MOST_WINDOWS - 2)));
  const counting: Sieve = async (held) => {
    const leaves = await sieve(held);
    if (leaves) holding.gone++;
    return leaves;
  };
  try {
    while (holding.held < wanted && holding.canHoldMore && !options.signal.aborted) {
      const window: ConsumeMessage[] = [];
      const cancel = await holding.hold(Math.min(width, wanted - holding.held), (message) =>
        window.push(message),
      );
      // Refilled after an acknowledgement, it would mix later messages with those that stay.
      await cancel();
      while (window.length > 0) {
        const page = window
          .splice(0, pageLength(options))
          .map((message) => holding.acknowledger.track(message));
        await siftPage(page, counting);
      }
    }
  } finally {
    await holding.handBack();
  }
}

import { Unavailable } from '../core/errors.ts';
import type { Delivery, Sieve } from './broker.ts';

/** How many messages are with the sieve at once, and so the most that a kill can repeat. */
export const SIFT_PAGE = 500;

type Held = Pick<Delivery, 'message' | 'lost'> & { ack(): unknown };

/** Resolves to how many stay. It fails only once every message of the page is decided, so no acknowledgement is missed. */
export async function siftPage(page: readonly Held[], sieve: Sieve): Promise<number> {
  const results = await Promise.allSettled(
    page.map(async (held) => {
      const leaves = !held.lost && (await sieve(held.message));
      if (held.lost) throw new Unavailable('The broker took the messages back before all were done');
      if (leaves) await held.ack();
      return leaves;
    }),
  );
  let staying = 0;
  for (const result of results) {
    if (result.status === 'rejected') throw result.reason;
    if (!result.value) staying++;
  }
  return staying;
}

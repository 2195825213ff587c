import { Unavailable } from '../core/errors.ts';
import type { Delivery, Sieve, SiftOptions } from './broker.ts';

const [LONGEST_PAGE, PAGE_BYTES] = [500, 4 * 1024 ** 2];

/** How many messages are with the sieve at once, and so the most that a kill can repeat. */
export const pageLength = ({ size = 0 }: Pick<SiftOptions, 'size'>): number =>
  Math.max(1, Math.min(LONGEST_PAGE, Math.floor(PAGE_BYTES / size)));

export const takenBack = (): Unavailable =>
  new Unavailable('The broker took the messages back before all were done');

type Held = Pick<Delivery, 'message' | 'lost'> & { ack(): unknown };

/** Resolves to how many stay. It fails only once every message of the page is decided, so no acknowledgement is missed. */
export async function siftPage(page: readonly Held[], sieve: Sieve): Promise<number> {
  const results = await Promise.allSettled(
    page.map(async (held) => {
      const leaves = !held.lost && (await sieve(held));
      if (held.lost) throw takenBack();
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

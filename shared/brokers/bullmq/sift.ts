import { sleep, systemClock } from '../../core/clock.ts';
import type { Logger } from '../../core/context.ts';
import { DroverError, ignore } from '../../core/errors.ts';
import { freshId } from '../../core/ids.ts';
import { holdLease } from '../../core/lease.ts';
import type { Sieve, SiftOptions } from '../broker.ts';
import { pageLength, siftPage } from '../sift.ts';
import { TURN } from './scripts.ts';
import { type Call, waitingJobs } from './waiting.ts';

const LEASE = 4000;

/** The jobs stay where a browse sees them, so one process at a time has the turn. It waits out that of one which died. */
export async function siftJobs(
  call: Call,
  name: string,
  options: SiftOptions & { log: Logger },
  sieve: Sieve,
): Promise<void> {
  const { limit, signal, log } = options;
  const token = freshId();
  const turn = async (duration: number, afresh = false): Promise<boolean> =>
    (await call((session) =>
      session.redis.eval(TURN, 1, session.queue(name).toKey('drover-sift'), token, duration, Number(afresh)),
    )) === 1;

  for (const deadline = Date.now() + 1.25 * LEASE; !(await turn(LEASE, true));) {
    if (Date.now() > deadline)
      throw new DroverError('DROVER_BUSY', `Another replay or drop is at work on '${name}'`);
    await sleep(systemClock, 100);
  }
  await holdLease(
    { clock: systemClock, log, duration: LEASE },
    () => turn(LEASE),
    async (revoked) => {
      for await (const page of waitingJobs(call, name, { limit, page: pageLength(options) })) {
        const held = page.map((job) => ({
          message: job.message,
          ack: () => job.remove(),
          get lost() {
            return revoked.aborted;
          },
        }));
        await siftPage(held, sieve);
        if (signal.aborted) return;
      }
    },
  ).finally(() => turn(0).catch(ignore));
}

import type { Clock } from './clock.ts';
import type { Logger } from './context.ts';
import { DroverError } from './errors.ts';
import { Poller } from './poller.ts';

export function leaseLost(): DroverError {
  return new DroverError('DROVER_LEASE_LOST', 'Its lease ran out, and another replica has taken it over');
}

/** Renews a lease while `use` runs. The signal aborts if `renew` finds that it has a new holder. */
export async function holdLease(
  { clock, log, duration }: { clock: Clock; log: Logger; duration: number },
  renew: () => Promise<boolean>,
  use: (lost: AbortSignal) => Promise<void> | void,
): Promise<void> {
  const lost = new AbortController();
  const every = duration / 4;
  const renewals = new Poller({ clock, log, every, purpose: 'renew a lease' }, async () => {
    if (!(await renew())) lost.abort(leaseLost());
  }).start(every);
  try {
    await use(lost.signal);
  } finally {
    void renewals.stop();
  }
}

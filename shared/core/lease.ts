import type { Clock } from './clock.ts';
import type { Logger } from './context.ts';
import { DroverError } from './errors.ts';
import { Poller } from './poller.ts';

export function leaseLost(): DroverError {
  return new DroverError('DROVER_LEASE_LOST', 'Its lease ran out, and another replica has taken it over');
}

interface Leasing {
  readonly clock: Clock;
  readonly log: Logger;
  readonly duration: number;
}

/** Renews a lease until the result is called. `onLost` is called if `renew` finds that it has a new holder. */
export function keepLease(
  { clock, log, duration }: Leasing,
  renew: () => Promise<boolean>,
  onLost: () => void,
): () => Promise<void> {
  const every = duration / 4;
  let stopped = false;
  const renewals = new Poller({ clock, log, every, purpose: 'renew a lease' }, async () => {
    if (!(await renew()) && !stopped) onLost();
  }).start(every);
  return () => {
    stopped = true;
    return renewals.stop();
  };
}

/** Renews a lease while `use` runs. The signal aborts if it is lost. */
export async function holdLease(
  leasing: Leasing,
  renew: () => Promise<boolean>,
  use: (lost: AbortSignal) => Promise<void> | void,
): Promise<void> {
  const lost = new AbortController();
  const stop = keepLease(leasing, renew, () => lost.abort(leaseLost()));
  try {
    await use(lost.signal);
  } finally {
    void stop();
  }
}

import type { Purpose } from '../core/endpoint.ts';
import type { Target } from '../core/exchange.ts';
import type { MaybePromise } from '../core/maybe-async.ts';
import type { Message } from '../core/message.ts';
import type { RunWork, Work } from '../core/work.ts';
import type { GroupCounts } from '../state/store.ts';
import type { Site } from './site.ts';

/** How one run of a unit of work ended. */
export const OUTCOMES = [
  'completed',
  'filtered',
  /** It failed, and an `onError` took it over. */
  'handled',
  /** It will run again after a delay. */
  'retried',
  'dead',
  /** A request or a subroutine that was answered with an error, or a tick that failed. */
  'failed',
  /** A message past its expiry, or a request whose caller had stopped waiting. */
  'expired',
  /** It went back to its source unsettled, in an outage or a forced stop. */
  'released',
] as const;

export type Outcome = (typeof OUTCOMES)[number];

export interface Settlement {
  readonly stage: string;
  readonly kind: Work['kind'];
  readonly outcome: Outcome;
  readonly seconds: number;
  /** As the last step left it. */
  readonly message: Message;
  readonly error: unknown;
  readonly work: Work;
  /** It came from the route's own source. */
  readonly isInput: boolean;
  /** The last that ran. */
  readonly step: string;
}

/** Hears what a worker does. It is called on the hot path, and must not throw. */
export interface Observer {
  /** A unit's body has been read, and its steps are about to run. */
  started?(stage: string, work: Work, isInput: boolean, message: Message): void;
  settled(settlement: Settlement): void;
  groups?(stage: string, step: string, counts: GroupCounts): void;
  /** Runs a unit of work, or one that stands for it. The site is the route's source. */
  readonly around?: ((site: Site, work: Work, run: RunWork) => MaybePromise<void>) | undefined;
  /** Gives what is to be called in the target's place. */
  watch?(site: Site, purpose: Purpose, target: Target): Target;
}

export function bothObservers(
  outer: Pick<Observer, 'around' | 'settled' | 'watch'> | undefined,
  inner: Pick<Observer, 'settled' | 'watch'> | undefined,
): Observer | undefined {
  if (!outer || !inner) return outer ?? inner;
  return {
    around: outer.around,
    settled(settlement) {
      for (const each of [outer, inner]) each.settled(settlement);
    },
    watch: (site, purpose, target) =>
      [inner, outer].reduce((watched, each) => each.watch?.(site, purpose, watched) ?? watched, target),
  };
}

/** Passes each of a target's calls through `around`, which makes it. */
export function intercepted(
  target: Target,
  around: <T>(call: (...args: CallArguments) => Promise<T>, ...args: CallArguments) => Promise<T>,
): Target {
  const [send, request] = [target.send.bind(target), target.request.bind(target)];
  return {
    send: (output, context, from) => around(send, output, context, from),
    request: (output, context, from) => around(request, output, context, from),
    ...(target.close && { close: target.close.bind(target) }),
  };
}

type CallArguments = Parameters<Target['send']>;

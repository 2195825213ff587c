import type { Message } from '../core/message.ts';
import type { Work } from '../core/work.ts';
import type { GroupCounts } from '../state/store.ts';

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
}

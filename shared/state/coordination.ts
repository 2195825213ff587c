// The small agreements between replicas. Every call is atomic, and safe to repeat after a lost reply.

/** `repeat`: it is done, and by this same message. `duplicate`: by another with its key. */
export type MarkState = 'claimed' | 'busy' | 'repeat' | 'duplicate';

/** Which keys have been worked on, or are being worked on under a lease. */
export interface Marks {
  claim(key: string, token: string, messageId: string, lease: number): Promise<MarkState>;
  /** False once another holder has it. */
  renew(key: string, token: string, lease: number): Promise<boolean>;
  finish(key: string, messageId: string, remember: number): Promise<void>;
  release(key: string, token: string): Promise<void>;
}

export interface PermitRequest {
  readonly key: string;
  readonly limit: number;
  readonly wanted: number;
  /** The permits are named `TOKEN:1`, `TOKEN:2` and so on. */
  readonly token: string;
  /** How long they count, unless `hold` says otherwise. */
  readonly duration: number;
  /** Names a replica that has waited long. Until it is served, or silent for `turn`, no other is. */
  readonly starved?: string | undefined;
  readonly turn: number;
}

/** At most `limit` permits of a key count at any time. */
export interface Permits {
  /** `wait` is how long until the next one stops counting. */
  take(request: PermitRequest): Promise<{ granted: number; wait: number }>;
  /** They count for this long from now. */
  hold(key: string, permits: readonly string[], duration: number): Promise<void>;
}

export interface Tick {
  /** When it was due. */
  readonly at: number;
  /** From 1. */
  readonly count: number;
  readonly attempt: number;
  readonly crashes: number;
  /** The store's time when it was claimed. */
  readonly claimedAt: number;
}

export interface TickLease {
  readonly token: string;
  readonly lease: number;
  /** The schedule is forgotten when nobody has looked at it for this long after it was due. */
  readonly grace: number;
}

/** One timer's next tick. Only one replica holds it, and the one after it is set only when it has ended. */
export interface Schedule {
  /** The tick if it is due and free, or else how long to wait. `first` starts a schedule that is new, or with Infinity one that is over. */
  claim(lease: TickLease, first: number): Promise<Tick | number>;
  renew(lease: TickLease): Promise<boolean>;
  /** With no `next`, there are no more. */
  finish(lease: TickLease, next: number | undefined): Promise<void>;
  postpone(lease: TickLease, delay: number, attempt: number): Promise<void>;
}

/** Small texts by key, such as how far a stream has been read. The last write wins. */
export interface Notes {
  read(key: string): Promise<string | undefined>;
  write(key: string, text: string, keep: number): Promise<void>;
  remove(key: string): Promise<void>;
}

/** The last few texts of a series. */
export interface Recent {
  /** A text that is there already moves to the end. All are forgotten when none has come for `keep`. */
  add(text: string, most: number, keep: number): Promise<void>;
  /** Oldest first. */
  read(): Promise<string[]>;
}

import type { Submission } from '../bodies.ts';
import type { DeadLetter } from './letters.ts';

export interface Handling {
  readonly action: 'replay' | 'drop';
  /** Replaces the body of what is replayed. */
  readonly body?: Pick<Submission, 'body' | 'charset'> | undefined;
  /** Resolves to true when it is this letter's turn, and to false if it is to stay. */
  admit(letter: DeadLetter): Promise<boolean>;
  /** The letter is with its stage again, or is about to be deleted. */
  done(): void;
  readonly signal: AbortSignal;
}

/** A place where dead letters are kept: a queue, or a step's parked groups. */
export interface Keeper {
  /** Shows all and changes nothing. `note` hears of whatever may make the list short. */
  letters(note: (text: string) => void): AsyncIterable<DeadLetter>;
  /** Set if it cannot show its letters: why, and how many it has. */
  blind?: { readonly reason: string; count(): Promise<number> } | undefined;
  /** Why this letter cannot be replayed, if it cannot. */
  obstacle(letter: DeadLetter, edited: boolean): string | undefined;
  /** Goes through those that the last look saw. A letter leaves only once its copy is durable. */
  handle(handling: Handling): Promise<void>;
}

import type { Submission } from '../bodies.ts';
import type { DeadLetter } from './letters.ts';

export interface Handling {
  readonly action: 'replay' | 'drop';
  /** Replaces the body of what is replayed. */
  readonly body?: Pick<Submission, 'body' | 'charset'> | undefined;
  /** Resolves to true when it is this letter's turn, and to false if it is to stay. */
  admit(letter: DeadLetter): Promise<boolean>;
  /** Ends a turn: the letter is with its stage again or is about to be deleted, or else somebody else had taken it. */
  done(happened: boolean): void;
  /** One has failed, so no more are admitted. */
  halt(): void;
  readonly signal: AbortSignal;
}

/** What a look has to say beside its letters. */
export class Remarks {
  readonly notes = new Set<string>();
  /** There are letters that it could not see. */
  incomplete = false;

  fellShort(why: string): void {
    this.notes.add(why);
    this.incomplete = true;
  }
}

/** A place where dead letters are kept: a queue, or a step's parked groups. */
export interface Keeper {
  /** Shows all and changes nothing. */
  letters(remarks: Remarks): AsyncIterable<DeadLetter>;
  /** Set if it cannot show its letters: why, how many it has, and whether other stages' are among them. */
  blind?: { readonly reason: string; readonly shared: boolean; count(): Promise<number> } | undefined;
  /** Why this letter cannot be replayed, if it cannot. */
  obstacle(letter: DeadLetter, edited: boolean): string | undefined;
  /** Goes through them again after a look. A letter leaves only once its copy is durable. */
  handle(handling: Handling): Promise<void>;
}

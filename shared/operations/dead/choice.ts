import { ConfigError, DroverError, messageOf, Unavailable } from '../../core/errors.ts';
import { count, entryOf, plural } from '../../core/values.ts';
import type { Handling, Keeper } from './keeper.ts';
import { type DeadLetter, withMark } from './letters.ts';
import { Pacer } from './pacer.ts';

export interface Repair extends Pick<Handling, 'action' | 'body'> {
  /** Letters a second. */
  readonly rate?: number | undefined;
  /** Only the first so many. */
  readonly most?: number | undefined;
}

/** What is chosen of one keeper's letters: how many, and how many with each mark unless it is blind. */
interface Share {
  left: number;
  readonly marks: Map<number, number> | undefined;
}

/** The letters that a repair would touch. Finding them changes nothing, and carrying it out touches no others. */
export class Choice {
  count = 0;
  /** As an `ErrorGroup` of the same letters has. */
  digest = 0;
  /** How many have been replayed or dropped so far. */
  done = 0;
  /** Those that were asked for and must stay, by the reason. */
  readonly obstacles = new Map<string, number>();
  private readonly shares = new Map<Keeper, Share>();
  private readonly edited = new Set<number>();

  constructor(private readonly repair: Repair) {}

  /** False if it is not taken. */
  add(letter: DeadLetter, keeper: Keeper): boolean {
    const { action, body, most } = this.repair;
    if (this.count === most) return false;
    const obstacle = action === 'replay' ? keeper.obstacle(letter, body !== undefined) : undefined;
    if (obstacle) {
      this.obstacles.set(obstacle, (this.obstacles.get(obstacle) ?? 0) + 1);
      return false;
    }
    if (body && this.edited.add(letter.mark).size > 1)
      throw new ConfigError(
        'A new body is for one dead letter, and several are chosen. Choose it by its id, or with --where',
      );
    const share = entryOf(this.shares, keeper, (): Share => ({ left: 0, marks: new Map() }));
    share.marks?.set(letter.mark, (share.marks.get(letter.mark) ?? 0) + 1);
    share.left++;
    this.count++;
    this.digest = withMark(this.digest, letter);
    return true;
  }

  addUnseen(letters: number, keeper: Keeper): void {
    this.count += letters;
    if (letters > 0) this.shares.set(keeper, { left: letters, marks: undefined });
  }

  /** After an abort, each letter is done or is where it was. A failure or a kill may leave one that is done there too. */
  async carryOut(stop: AbortSignal): Promise<void> {
    const { action, body, rate } = this.repair;
    const failed = new AbortController();
    const signal = AbortSignal.any([stop, failed.signal]);
    const pace = rate === undefined ? undefined : new Pacer(rate, signal);
    const done = (happened: boolean): void => {
      if (happened) this.done++;
      pace?.finished();
    };
    try {
      for (const [keeper, share] of this.shares) {
        if (signal.aborted) return;
        const enough = new AbortController();
        const admit = async ({ mark }: DeadLetter): Promise<boolean> => {
          const wanted = share.marks ? (share.marks.get(mark) ?? 0) : share.left;
          if (wanted === 0) return false;
          share.marks?.set(mark, wanted - 1);
          if (--share.left === 0) enough.abort();
          await pace?.turn();
          return !signal.aborted;
        };
        const ends = AbortSignal.any([signal, enough.signal]);
        await keeper.handle({
          action,
          body,
          admit,
          done,
          halt: () => failed.abort(),
          signal: ends,
        });
      }
    } catch (cause) {
      const progress = `${count(this.done)} of ${plural(this.count, 'dead letter')} done, and the rest are kept`;
      const doubt =
        cause instanceof Unavailable && this.done > 0
          ? '. The last that were done may still be there too'
          : '';
      throw new DroverError('DROVER_REPAIR_FAILED', `${messageOf(cause)}. ${progress}${doubt}`, { cause });
    }
  }
}

import { sleepUnless, systemClock } from '../../core/clock.ts';
import { ConfigError, DroverError, ignore, messageOf } from '../../core/errors.ts';
import { count, plural } from '../../core/values.ts';
import type { Handling, Keeper } from './keeper.ts';
import { chooserOf, choosesAll, type DeadLetter, type Selection } from './letters.ts';

export interface Repair extends Pick<Handling, 'action' | 'body'> {
  /** Letters a second. */
  readonly rate?: number | undefined;
  /** Only the first so many. */
  readonly most?: number | undefined;
}

/** The letters that a repair would touch. Finding them changes nothing, and carrying it out touches no more than that many. */
export class Choice {
  count = 0;
  /** How many have been replayed or dropped so far. */
  done = 0;
  /** Those that were asked for and must stay, by the reason. */
  readonly obstacles = new Map<string, number>();
  private readonly shares = new Map<Keeper, number>();
  private readonly chosen: (letter: DeadLetter) => boolean;

  constructor(
    private readonly selection: Selection,
    private readonly repair: Repair,
  ) {
    this.chosen = chooserOf(selection);
  }

  /** Shows each letter as it is chosen. It throws if an id that was asked for is not there. */
  async *find(keepers: readonly Keeper[], note: (text: string) => void): AsyncGenerator<DeadLetter> {
    const { selection } = this;
    const unfound = new Set<string | undefined>(selection.ids);
    let first: DeadLetter | undefined;
    for (const keeper of keepers) {
      if (keeper.blind) {
        if (!choosesAll(selection) || (this.repair.body ?? this.repair.most))
          throw new ConfigError(
            `Dead letters cannot be chosen here, only taken all together: ${keeper.blind.reason}`,
          );
        this.add(keeper, await keeper.blind.count());
        continue;
      }
      for await (const letter of keeper.letters(note)) {
        unfound.delete(letter.id);
        if (!this.chosen(letter) || this.count === this.repair.most) continue;
        const obstacle = this.obstacleTo(letter, keeper);
        if (obstacle) {
          this.obstacles.set(obstacle, (this.obstacles.get(obstacle) ?? 0) + 1);
          continue;
        }
        if (this.repair.body && first && (first.id === undefined || first.id !== letter.id))
          throw new ConfigError(
            'A new body is for one dead letter, and several are chosen. Choose it by its id',
          );
        first ??= letter;
        this.add(keeper, 1);
        yield letter;
      }
    }
    if (unfound.size > 0) throw noSuchLetters([...unfound]);
  }

  /** After an abort or a failure, each letter is done or is where it was. A kill may leave a replayed one in both places. */
  async carryOut(signal: AbortSignal): Promise<void> {
    const { action, body, rate } = this.repair;
    const pace = rate === undefined ? undefined : pacer(rate, signal);
    try {
      for (const [keeper, share] of this.shares) {
        if (signal.aborted) return;
        const enough = new AbortController();
        let left = share;
        const admit = async (letter: DeadLetter): Promise<boolean> => {
          if (left === 0 || !this.chosen(letter) || this.obstacleTo(letter, keeper)) return false;
          if (--left === 0) enough.abort();
          await pace?.();
          return !signal.aborted;
        };
        await keeper.handle({
          action,
          body,
          admit,
          done: () => this.done++,
          signal: AbortSignal.any([signal, enough.signal]),
        });
      }
    } catch (cause) {
      const progress = `${count(this.done)} of ${plural(this.count, 'dead letter')} done`;
      throw new DroverError(
        'DROVER_REPAIR_FAILED',
        `${messageOf(cause)}. ${progress}, and the rest are kept`,
        { cause },
      );
    }
  }

  private obstacleTo(letter: DeadLetter, keeper: Keeper): string | undefined {
    return this.repair.action === 'replay'
      ? keeper.obstacle(letter, this.repair.body !== undefined)
      : undefined;
  }

  private add(keeper: Keeper, letters: number): void {
    this.count += letters;
    if (letters > 0) this.shares.set(keeper, (this.shares.get(keeper) ?? 0) + letters);
  }
}

export const noSuchLetters = (ids: readonly (string | undefined)[]): DroverError =>
  new DroverError(
    'DROVER_NO_DEAD_LETTER',
    `No dead letter has the id ${ids.map((id = '') => `'${id}'`).join(' or ')}`,
  );

/** Gives each caller the next free moment. Time in which nobody called is not made up for. */
function pacer(rate: number, signal: AbortSignal): () => Promise<void> {
  let next = -Infinity;
  let waiting: Promise<void> = Promise.resolve();
  return () => {
    const at = (next = Math.max(next + 1000 / rate, performance.now()));
    const wait = async (): Promise<void> => {
      if (at > performance.now())
        await sleepUnless(systemClock, at - performance.now(), signal).catch(ignore);
    };
    return (waiting = waiting.then(wait));
  };
}

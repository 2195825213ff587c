// What is sent to the fleet. An input follows from its number alone.

export interface Piece {
  /** The number of its input. */
  readonly n: number;
  readonly index: number;
  readonly fate: 'plain' | 'flaky' | 'filtered' | 'rejected';
}

export interface Input {
  readonly n: number;
  readonly fate: 'plain' | 'flaky' | 'rejected' | 'asked' | 'split';
  readonly pieces?: readonly Piece[];
}

const PIECE_FATES: Record<number, Piece['fate']> = { 3: 'flaky', 7: 'filtered', 11: 'rejected' };

export function inputOf(n: number): Input {
  if (n % 199 === 0) {
    const length = 1 + ((n / 199) % 30);
    const pieces = Array.from({ length }, (_, index) => ({ n, index, fate: PIECE_FATES[index] ?? 'plain' }));
    return { n, fate: 'split', pieces };
  }
  if (n % 499 === 0) return { n, fate: 'rejected' };
  if (n % 101 === 0) return { n, fate: 'flaky' };
  return { n, fate: n % 23 === 0 ? 'asked' : 'plain' };
}

/** As by a sender that missed its confirmation. */
export const isSentTwice = (n: number): boolean => n % 251 === 0;

export const STAGES = { sort: 'in', lookup: 'lookup', tally: 'counted', split: 'orders', join: 'pieces' };

const READ = [...Object.values(STAGES), 'split.split1'];

export const WORKING_QUEUES = READ.flatMap((queue) => [queue, `${queue}.suspect`]);
export const OUTPUT_QUEUES = ['groups', 'batches', ...Object.values(STAGES).map((queue) => `${queue}.dead`)];

import { z } from 'zod';
import { tooLarge } from '../core/errors.ts';
import { formatSize, numberOption, sizeOption } from '../core/options.ts';

/** Below this the ratio does not count: small files of padding shrink a great deal, and do no harm. */
const HARMLESS = 64 * 1024 ** 2;

export const expansionOptions = z.object({
  /** The most that it may unpack to. */
  maxSize: sizeOption().default(16 * 1024 ** 3),
  /** How many times its own size it may unpack to, past 64 MB. */
  maxRatio: numberOption(1).default(200),
});

export type ExpansionLimits = z.output<typeof expansionOptions>;

export function checkExpansion(
  packed: number,
  unpacked: number,
  { maxSize, maxRatio }: ExpansionLimits,
): void {
  if (unpacked > maxSize) throw tooLarge(`It unpacks to over ${formatSize(maxSize)}, the limit of maxSize`);
  if (unpacked > HARMLESS && unpacked > packed * maxRatio)
    throw tooLarge(`It unpacks to over ${maxRatio} times its size, the limit of maxRatio`);
}

import { invalid } from '../../core/errors.ts';
import { kindOf } from '../../core/values.ts';

/** Text that sorts as the value does: numbers and dates by size, and before text, which goes by code point. */
export function sortKey(value: unknown): string {
  const number = value instanceof Date || typeof value === 'bigint' ? Number(value) : value;
  if (typeof number === 'string') return `t${Buffer.from(number).toString('hex')}`;
  if (typeof number !== 'number' || Number.isNaN(number))
    throw invalid(`A group is ordered by numbers, dates or text, but 'orderBy' gave ${kindOf(value)}`);
  // Past 2^53, neighbouring bigints are one double. What the double lacks breaks the tie.
  const rest = typeof value === 'bigint' && Number.isFinite(number) ? Number(value - BigInt(number)) : 0;
  return `n${sortableDouble(number)}${sortableDouble(rest)}`;
}

/** A double's bytes sort as it does, once a positive one's sign is flipped, or all of a negative one. */
function sortableDouble(number: number): string {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleBE(number + 0);
  const bits = bytes.readBigUInt64BE();
  return BigInt.asUintN(64, number < 0 ? ~bits : bits | (1n << 63n))
    .toString(16)
    .padStart(16, '0');
}

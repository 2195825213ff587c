import { invalid } from '../core/errors.ts';

const FIELDS = /'([^']*)'|([a-zA-Z])\2*/g;
const LETTERS = new Set(['yyyy', 'yy', 'MM', 'M', 'dd', 'd', 'HH', 'H', 'mm', 'm', 'ss', 's', 'SSS']);

/** Where the pattern first has letters that mean nothing, if it has. */
export function unknownDateField(pattern: string): { letters: string; at: number } | undefined {
  const odd = [...pattern.matchAll(FIELDS)].find((match) => match[1] === undefined && !LETTERS.has(match[0]));
  return odd && { letters: odd[0], at: odd.index };
}

export const DATE_FIELDS = [...LETTERS];

/** Writes times by a pattern in Java's letters, or as ISO 8601 with none. It throws for an unknown zone. */
export function dateWriter(pattern: string | undefined, timeZone: string): (time: number) => string {
  const [numeric, hourCycle] = ['numeric', 'h23'] as const;
  const units = { year: numeric, month: numeric, day: numeric, hour: numeric, minute: numeric };
  const format = new Intl.DateTimeFormat('en-US', { ...units, second: numeric, hourCycle, timeZone });
  if (pattern === undefined) return (time) => new Date(time).toISOString();

  return (time) => {
    const parts = Object.fromEntries(format.formatToParts(time).map(({ type, value }) => [type, value]));
    const { year: y, month: M, day: d, hour: H, minute: m, second: s } = parts;
    const fields: Record<string, unknown> = { y, M, d, H, m, s, S: new Date(time).getUTCMilliseconds() };
    return pattern.replace(FIELDS, (letters, quoted: string | undefined, letter: string) => {
      if (quoted !== undefined) return quoted || "'";
      const digits = String(Number(fields[letter])).padStart(letters.length, '0');
      return letters === 'yy' ? digits.slice(-2) : digits;
    });
  };
}

/** A date, milliseconds since 1970, or ISO 8601 text, which is in UTC unless it says otherwise. NaN for all else. */
export function timeOf(value: unknown): number {
  if (value instanceof Date) return value.getTime();
  if (typeof value === 'number' || (typeof value === 'string' && /^\d+$/.test(value)))
    return new Date(Number(value)).getTime();
  if (typeof value !== 'string' || !/^\d{4}-\d\d-\d\d($|[T ]\d\d:\d\d)/.test(value)) return NaN;
  // Date.parse would take 30 February for a day in March.
  if (new Date(value.slice(0, 10)).getUTCDate() !== Number(value.slice(8, 10))) return NaN;
  return Date.parse(/[T ][\d:.]+$/.test(value) ? `${value}Z` : value);
}

export function requireTime(value: unknown, what: string): number {
  const time = timeOf(value);
  if (Number.isNaN(time)) throw invalid(`${what} is not a date. Use ISO 8601, or milliseconds since 1970`);
  return time;
}

import { ConfigError } from './errors.ts';

const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Milliseconds, or text such as `'250ms'`, `'30s'` or `'5m'`. */
export type Duration = number | `${number}${keyof typeof UNITS}`;

/** Whole milliseconds, or undefined if the value is no duration. */
export function toMilliseconds(value: unknown): number | undefined {
  if (typeof value === 'number') return Number.isFinite(value) && value >= 0 ? Math.ceil(value) : undefined;
  const match = typeof value === 'string' ? /^(\d+(?:\.\d+)?)(ms|s|m|h|d)?$/.exec(value) : null;
  if (!match) return undefined;
  return Math.round(Number(match[1]) * UNITS[(match[2] ?? 'ms') as keyof typeof UNITS]);
}

export function requireDuration(value: unknown): number {
  const milliseconds = toMilliseconds(value);
  if (milliseconds !== undefined) return milliseconds;
  throw new ConfigError(`${JSON.stringify(value)} is not a duration, such as 250ms, 30s or 5m`);
}

export function formatDuration(milliseconds: number): string {
  const [unit, size] = Object.entries(UNITS).findLast(([, each]) => milliseconds % each === 0) ?? ['ms', 1];
  return milliseconds === 0 ? '0ms' : `${milliseconds / size}${unit}`;
}

/** For people: the two largest units, as in `3m 20s`. */
export function roughDuration(milliseconds: number): string {
  const units = Object.entries(UNITS).slice(1).reverse();
  const amounts = units.map(([unit, size], at) => ({
    unit,
    amount: Math.floor((milliseconds % (units[at - 1]?.[1] ?? Infinity)) / size),
  }));
  const first = amounts.findIndex(({ amount }) => amount > 0);
  return first < 0
    ? '0s'
    : amounts
        .slice(first, first + 2)
        .map(({ unit, amount }) => `${amount}${unit}`)
        .join(' ');
}

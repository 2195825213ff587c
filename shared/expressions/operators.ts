import { timeOf } from './dates.ts';
import { textOf } from './template.ts';

const isAbsent = (value: unknown): value is null | undefined => value === null || value === undefined;

/** Whole numbers keep every digit. */
export function numberOf(value: unknown): number | bigint | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return value;
  if (typeof value !== 'string' || value.length > 100 || !/^-?\d+(\.\d+)?$/.test(value)) return undefined;
  return value.includes('.') ? Number(value) : BigInt(value);
}

/** Below, at or above zero; NaN if the two have no order. Numbers and their text compare as numbers. */
export function compare(left: unknown, right: unknown): number {
  if (isAbsent(left) || isAbsent(right)) return NaN;
  if (left instanceof Date || right instanceof Date) return timeOf(left) - timeOf(right);
  const [first, second] = [numberOf(left), numberOf(right)];
  if (first !== undefined && second !== undefined) return order(first, second);
  // As text, 'n/a' would be more than 100.
  const hasNumber = [left, right].some((side) => typeof side === 'number' || typeof side === 'bigint');
  return hasNumber ? NaN : order(textOf(left), textOf(right));
}

function order<T extends string | number | bigint>(first: T, second: T): number {
  if (first < second) return -1;
  if (first > second) return 1;
  return first >= second ? 0 : NaN;
}

const same = (left: unknown, right: unknown): boolean =>
  isAbsent(left) || isAbsent(right) ? isAbsent(left) && isAbsent(right) : compare(left, right) === 0;

export type Test = (left: unknown, right: unknown) => boolean;

const onText =
  (test: (left: string, right: string) => boolean): Test =>
  (left, right) =>
    !isAbsent(left) && !isAbsent(right) && test(textOf(left), textOf(right));

const includes = onText((left, right) => left.includes(right));

function listOf(value: unknown): unknown[] {
  if (Array.isArray(value) || isAbsent(value)) return value ?? [];
  return textOf(value)
    .split(',')
    .map((item) => item.trim());
}

export const OPERATORS: Readonly<Record<string, Test>> = {
  '==': same,
  '!=': (left, right) => !same(left, right),
  '<': (left, right) => compare(left, right) < 0,
  '<=': (left, right) => compare(left, right) <= 0,
  '>': (left, right) => compare(left, right) > 0,
  '>=': (left, right) => compare(left, right) >= 0,
  '=~': onText((left, right) => left.toLowerCase() === right.toLowerCase()),
  '~~': onText((left, right) => left.toLowerCase().includes(right.toLowerCase())),
  equals: onText((left, right) => left === right),
  contains: (left, right) =>
    Array.isArray(left) ? left.some((item) => same(item, right)) : includes(left, right),
  startsWith: onText((left, right) => left.startsWith(right)),
  endsWith: onText((left, right) => left.endsWith(right)),
  in: (left, right) => listOf(right).some((item) => same(left, item)),
};

/** Operators whose right side is read once, at the start. Each throws if that is wrong. */
export const FIXED_OPERATORS: Readonly<Record<string, (right: string) => (left: unknown) => boolean>> = {
  regex(pattern) {
    const whole = new RegExp(`^(?:${new RegExp(pattern).source})$`);
    return (left) => !isAbsent(left) && whole.test(textOf(left));
  },
  range(text) {
    const [least, most, extra] = text.split('..').map((end) => numberOf(end.trim()) ?? NaN);
    if (extra !== undefined || !(compare(least, most) <= 0)) throw new Error("A range is written '1..9'");
    return (left) => compare(left, least) >= 0 && compare(left, most) <= 0;
  },
};

/** Headers from other clients arrive as text, so the text `false` is false too. */
export const isTrue = (value: unknown): boolean => !isAbsent(value) && value !== false && value !== 'false';

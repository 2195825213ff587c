import type { Figure } from '../../../shared/operations/views.ts';

const WHOLE = new Intl.NumberFormat('en-US', { maximumFractionDigits: 0 });
const SHORT = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });

/** What the broker cannot tell is a question mark, never a zero. */
export function figure(value: Figure, atLeast = false): string {
  if (value === undefined) return '–';
  if (value === null) return '?';
  const digits =
    value >= 100_000
      ? SHORT.format(value)
      : value < 10
        ? String(Math.round(value * 10) / 10)
        : WHOLE.format(value);
  return digits + (atLeast ? '+' : '');
}

export const plural = (count: number, noun: string): string =>
  `${WHOLE.format(count)} ${noun}${count === 1 ? '' : 's'}`;

export function age(milliseconds: number): string {
  const seconds = Math.floor(milliseconds / 1000);
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} d`;
}

export const clip = (text: string, most: number): string =>
  text.length > most ? `${text.slice(0, most - 1)}…` : text;

export const linkTo = (view: string, subject?: string): string =>
  `#/${view}${subject ? `/${encodeURIComponent(subject)}` : ''}`;

import { AssertionError } from 'node:assert';
import { inspect } from 'node:util';
import { printable } from '../core/values.ts';

const COLUMN = 44;
const MOST_ROWS = 20;
const MOST_LINES = 25;

/** An error that every test runner shows as a failed assertion. */
export const failure = (message: string): Error => new AssertionError({ message, stackStartFn: failure });

export function show(value: unknown): string {
  const lines = inspect(value, { depth: 6, breakLength: COLUMN, sorted: true, maxStringLength: 500 }).split(
    '\n',
  );
  return (lines.length > MOST_LINES ? [...lines.slice(0, MOST_LINES), '...'] : lines).join('\n');
}

export interface Row {
  readonly expected: string;
  readonly received: string;
  readonly place: string;
  readonly wrong: boolean;
}

/** Rows in columns, with a mark at each that is wrong. Of a long list, it shows those from just before the first of them. */
export function sideBySide(rows: readonly Row[], places = 'sent by'): string {
  if (rows.length === 0) return '';
  const first = rows.length > MOST_ROWS ? Math.max(0, rows.findIndex(({ wrong }) => wrong) - 2) : 0;
  const shown = rows.slice(first, first + MOST_ROWS);
  const cells = [
    ['  #', 'expected', 'received', places],
    ...shown.map(({ expected, received, place, wrong }, at) => [
      `${wrong ? '>' : ' '} ${first + at}`,
      expected,
      received,
      place,
    ]),
  ].flatMap((row) => {
    const columns = row.map((cell) => cell.split('\n').map(printable));
    const height = Math.max(...columns.map(({ length }) => length));
    return Array.from({ length: height }, (_, line) => columns.map((column) => column[line] ?? ''));
  });
  const widthOf = (column: number): number => Math.max(...cells.map((line) => line[column]?.length ?? 0));
  const widths = [0, 1, 2].map(widthOf);
  const lines = cells.map((line) =>
    `  ${line.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join('   ')}`.trimEnd(),
  );
  const left = rows.length - shown.length;
  return `\n${[...lines, ...(left > 0 ? [`    and ${left} more`] : [])].join('\n')}`;
}

import { printable } from '../../shared/core/values.ts';

/** A column whose heading starts with `>` is aligned to the right. */
export function table(headings: readonly string[], rows: readonly (readonly string[])[]): string {
  const cells = [
    headings.map((heading) => heading.replace(/^>/, '')),
    ...rows.map((row) => row.map(printable)),
  ];
  const widths = headings.map((_, at) =>
    cells.reduce((most, row) => Math.max(most, row[at]?.length ?? 0), 0),
  );
  return cells.map((row) => tableRow(headings, widths, row)).join('\n');
}

/** For a table that is streamed, and so has its widths before its rows. On a terminal, a row takes one line. */
export function tableRow(
  headings: readonly string[],
  widths: readonly number[],
  cells: readonly string[],
): string {
  const padded = cells.map((cell, at) =>
    cell[headings[at]?.startsWith('>') ? 'padStart' : 'padEnd'](widths[at] ?? 0),
  );
  const line = padded.join('  ').trimEnd();
  const { isTTY, columns } = process.stdout;
  return isTTY && columns > 0 ? clip(line, columns) : line;
}

export function clip(text: string, width: number): string {
  return text.length > width ? `${text.slice(0, width - 1).replace(/\p{Cs}$/u, '')}…` : text;
}

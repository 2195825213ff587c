type Cell = string | number | readonly number[] | undefined;

function shown(cell: Cell): string {
  if (typeof cell === 'object') return cell.map(shown).join(' to ');
  if (typeof cell !== 'number') return cell ?? '';
  const digits = cell >= 20 ? 0 : cell >= 10 ? 1 : 2;
  return cell.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

/** As Markdown, which reads well in a terminal and goes into the manual as it is. */
export function printTable(rows: readonly Readonly<Record<string, Cell>>[]): void {
  const columns = Object.keys(rows[0] ?? {}).map((name) => {
    const cells = rows.map((row) => shown(row[name]));
    const width = Math.max(name.length, ...cells.map(({ length }) => length));
    return [name, '-'.repeat(width), ...cells].map((cell) => cell.padEnd(width));
  });
  const lines = (columns[0] ?? []).map((_, at) => `| ${columns.map((cells) => cells[at]).join(' | ')} |`);
  console.log(`\n${lines.join('\n')}\n`);
}

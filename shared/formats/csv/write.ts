import { stringify } from 'csv-stringify/sync';
import { invalid } from '../../core/errors.ts';
import { unread } from '../../core/streams.ts';
import { isSequence, kindOf } from '../../core/values.ts';
import type { CsvSettings } from './options.ts';

const ROWS_PER_CHUNK = 500;
const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r])/;
/** A spreadsheet may cut a field at any of these, whichever the file's delimiter is, and run what follows. */
const SPLITS = /\r|[,;\t|]\s*[=+\-@＝＋－＠]/;
const NUMBER = /^[+-]?\d+(\.\d+)?$/;

function toField(cell: unknown): string {
  if (typeof cell === 'string') return FORMULA.test(cell) && !NUMBER.test(cell) ? `'${cell}` : cell;
  if (typeof cell === 'number' || typeof cell === 'bigint' || typeof cell === 'boolean') return String(cell);
  if (cell === null || cell === undefined) return '';
  if (cell instanceof Date) return cell.toISOString();
  throw invalid(`A CSV field cannot hold ${kindOf(cell)}`);
}

export async function* writeRows(
  rows: unknown,
  { columns, delimiter = ',', header, decimal, numbers = [] }: CsvSettings,
): AsyncGenerator<string> {
  if (!isSequence(rows)) throw invalid(`Expected rows to write as CSV, but the body is ${kindOf(rows)}`);
  const stated = columns !== undefined;
  let pending = columns && header ? [columns.map(toField)] : [];
  const flush = (): string => {
    // A lone empty field would be a blank line, which readers skip.
    const text = stringify(pending, {
      delimiter,
      quoted_match: columns?.length === 1 ? [SPLITS, /^\s*$/] : SPLITS,
      quoted_empty: columns?.length === 1 || undefined,
    });
    pending = [];
    return text;
  };
  const fieldOf = (name: string, cell: unknown): string => {
    const isNumber = typeof cell === 'number' || numbers.includes(name);
    const field = isNumber && typeof cell === 'string' && /^[+-][\d.,]+$/.test(cell) ? cell : toField(cell);
    return decimal === ',' && isNumber && NUMBER.test(field) ? field.replace('.', ',') : field;
  };
  for await (const row of unread(rows)) {
    if (typeof row !== 'object' || row === null)
      throw invalid(`A CSV row must be an object, not ${kindOf(row)}`);
    if (!columns && header) pending.push(Object.keys(row).map(toField));
    columns ??= Object.keys(row);
    const stray = stated ? undefined : Object.keys(row).find((name) => !columns?.includes(name));
    if (stray !== undefined)
      throw invalid(`A row has '${stray}', which the first row lacks. State the CSV's columns`);
    if (stated && !columns.some((name) => name in row)) throw invalid("A row has none of the CSV's columns");
    pending.push(columns.map((name) => fieldOf(name, (row as Record<string, unknown>)[name])));
    if (pending.length >= ROWS_PER_CHUNK) yield flush();
  }
  yield flush();
}

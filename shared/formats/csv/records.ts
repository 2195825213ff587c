import { CsvError, type Options, parse } from 'csv-parse';
import { parse as parseAll } from 'csv-parse/sync';
import { ignore, invalid, tooLarge } from '../../core/errors.ts';
import { formatSize } from '../../core/options.ts';

const LINE_BREAK = /\r\n|\n|\r/g;

/** A row that holds anything. */
export interface Row {
  /** The line on which it starts, from 1. */
  readonly line: number;
  readonly fields: string[];
}

export interface Dialect {
  readonly delimiter: string;
  /** The header has a space after each delimiter, so the rows have too. */
  readonly spaced: boolean;
}

/** The parser's options, which gather its rows in `rows`. */
function collector({ delimiter, spaced }: Dialect, maxRow?: number) {
  const state = { rows: [] as Row[], nextLine: 1 };
  const dialect = {
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    relax_column_count: true,
    ltrim: spaced,
  };
  const options: Options = {
    ...dialect,
    relax_quotes: true,
    max_record_size: maxRow,
    raw: true,
    on_record(given: unknown) {
      const { record: fields, raw } = given as { record: string[]; raw: string };
      const line = state.nextLine;
      const breaks = fields.reduce((sum, field) => sum + (field.match(LINE_BREAK)?.length ?? 0), 0);
      // A stray quote is let pass within a line. Across lines, it would take other rows into this one.
      if (breaks > 0 && fields.some((field) => field.startsWith('"')))
        parseAll(raw, { ...dialect, relax_quotes: false });
      state.nextLine += 1 + breaks;
      if (raw.trim() === '""' || fields.some((field) => field.trim() !== ''))
        state.rows.push({ line, fields });
      return null;
    },
  };
  return { state, options };
}

/** The rows at the start of a file, up to any fault. */
export function sampleRows(text: string, dialect: Dialect): Row[] {
  const { state, options } = collector(dialect);
  try {
    parseAll(text, options);
  } catch {
    // The whole reading meets it too, unless it is only where the sample ends.
  }
  return state.rows;
}

/** In bunches. The rows before a fault come out before it is thrown. */
export async function* allRows(
  start: string,
  rest: AsyncIterator<string>,
  dialect: Dialect,
  maxRow: number,
): AsyncGenerator<Row[]> {
  const { state, options } = collector(dialect, maxRow);
  const parser = parse(options).on('error', ignore);
  const feed = (text?: string): Promise<unknown> =>
    new Promise((resolve) => (text === undefined ? parser.end(resolve) : parser.write(text, resolve)));
  try {
    for (let text: string | undefined = start; ; text = (await rest.next()).value as string | undefined) {
      const error = await feed(text);
      yield state.rows.splice(0);
      if (error) throw malformed(error, state.nextLine, maxRow);
      if (text === undefined) return;
    }
  } finally {
    parser.destroy();
  }
}

/** In our own words, because the parser's can quote the file. */
function malformed(error: unknown, line: number, maxRow: number): Error {
  const code = error instanceof CsvError ? error.code : undefined;
  if (code?.includes('QUOTE')) return invalid(`Line ${line} opens a quote that is never closed`);
  if (code === 'CSV_MAX_RECORD_SIZE')
    return tooLarge(
      `Line ${line} is over ${formatSize(maxRow)}, the limit of maxRow, or opens a quote that is never closed`,
    );
  return invalid(`Line ${line} is not valid CSV (${code ?? 'unknown fault'})`);
}

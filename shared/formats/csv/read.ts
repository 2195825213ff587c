import { CsvError, parse } from 'csv-parse';
import { ignore, invalid } from '../../core/errors.ts';
import type { Content } from '../../core/format.ts';
import { decodeTextStream } from '../content.ts';
import type { CsvSettings } from './options.ts';

const LONGEST_ROW = 1024 * 1024;
const DELIMITERS = [',', ';', '\t', '|'];
const LINE_BREAK = /\r\n|\n|\r/g;
/** Blank lines, then the first line that is not. */
const FIRST_LINE = /^\s*(\S[^\r\n]*)[\r\n]/;
/** Excel's way to state the delimiter. */
const SEP_LINE = /^"?sep=(.)"?$/i;

interface Line {
  readonly number: number;
  readonly fields: string[];
}

/** Reads no further ahead than a few chunks, however large the file. */
export async function* readRows(content: Content, options: CsvSettings): AsyncGenerator<object> {
  let header: { width: number; columns: [name: string, position: number][] } | undefined;
  for await (const lines of readLines(content, options.delimiter)) {
    for (const { number, fields } of lines) {
      if (!header) {
        header = { width: fields.length, columns: findColumns(fields, options.columns) };
        continue;
      }
      const row = header.columns.map<[string, string | number]>(([name, position]) => [
        name,
        fields[position] ?? '',
      ]);
      const misfit = fields.length !== header.width;
      const fault =
        misfit &&
        `has ${fields.length} field${fields.length === 1 ? '' : 's'}, but the header has ${header.width}`;
      if (fault && !options.annotate) throw invalid(`Line ${number} ${fault}`);
      if (fault) row.push(['$fault', `The line ${fault}`]);
      if (options.annotate) row.push(['$line', number]);
      yield Object.fromEntries(row);
    }
  }
  if (!header) throw invalid('The CSV is empty: it has no header');
}

const simplified = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '');

function findColumns(header: string[], wanted: string[] | undefined): [string, number][] {
  if (header.some((name) => name.includes('\0'))) {
    throw invalid(
      'The CSV holds NUL bytes: it is binary, or UTF-16 with no byte-order mark. Save it as UTF-8',
    );
  }
  const asCompared = wanted ? simplified : (name: string) => name;
  const names = header.map((name) => asCompared(name.trim()));
  const columns = (wanted ?? names.filter(Boolean)).map<[string, number]>((name) => [
    name,
    names.indexOf(asCompared(name)),
  ]);

  const lacking = columns.filter(([, position]) => position < 0).map(([name]) => `'${name}'`);
  if (lacking.length > 0) {
    throw invalid(
      `The CSV's first line lacks the column${lacking.length > 1 ? 's' : ''} ${lacking.join(', ')}`,
    );
  }
  const twice = columns.find(([name, position]) => names.lastIndexOf(asCompared(name)) !== position);
  if (twice) throw invalid(`The CSV has the column '${twice[0]}' more than once`);
  return columns;
}

/** The lines that hold anything, in bunches. Lines before a fault come out before it is thrown. */
async function* readLines(content: Content, statedDelimiter: string | undefined): AsyncGenerator<Line[]> {
  const pieces = decodeTextStream(content);
  let start = '';
  while (!FIRST_LINE.test(start) && start.length < LONGEST_ROW) {
    const piece = await pieces.next();
    if (piece.done) break;
    start += piece.value;
  }
  const firstLine = FIRST_LINE.exec(`${start}\n`)?.[1] ?? '';
  const announced = SEP_LINE.exec(firstLine)?.[1];

  let lines: Line[] = [];
  let nextNumber = 1;
  const parser = parse({
    delimiter: statedDelimiter ?? announced ?? likeliestDelimiter(firstLine),
    record_delimiter: ['\r\n', '\n', '\r'],
    relax_column_count: true,
    relax_quotes: true,
    max_record_size: LONGEST_ROW,
    on_record(fields: string[]) {
      const number = nextNumber++;
      for (const field of fields) nextNumber += field.match(LINE_BREAK)?.length ?? 0;
      if (fields.some((field) => field.trim() !== '')) lines.push({ number, fields });
      return null;
    },
  }).on('error', ignore);
  const feed = (text?: string): Promise<unknown> =>
    new Promise((resolve) => (text === undefined ? parser.end(resolve) : parser.write(text, resolve)));

  try {
    // The sep= line is blanked, not cut, so that the lines after it keep their numbers.
    let text: string | undefined = announced ? start.replace(firstLine, '') : start;
    for (;;) {
      const error = await feed(text);
      yield lines;
      lines = [];
      if (error) throw malformed(error, nextNumber);
      if (text === undefined) return;
      text = (await pieces.next()).value as string | undefined;
    }
  } finally {
    parser.destroy();
    await pieces.return(undefined);
  }
}

function likeliestDelimiter(header: string): string {
  const unquoted = header.replace(/"[^"]*"/g, '');
  const count = (delimiter: string): number => unquoted.split(delimiter).length;
  return DELIMITERS.reduce((best, delimiter) => (count(delimiter) > count(best) ? delimiter : best));
}

/** In our own words, because the parser's can quote the file. */
function malformed(error: unknown, line: number): Error {
  const code = error instanceof CsvError ? error.code : undefined;
  if (code === 'CSV_QUOTE_NOT_CLOSED') return invalid(`Line ${line} opens a quote that is never closed`);
  if (code === 'CSV_MAX_RECORD_SIZE')
    return invalid(`Line ${line} is over ${LONGEST_ROW} bytes, or opens a quote that is never closed`);
  return invalid(`Line ${line} is not valid CSV (${code ?? 'unknown fault'})`);
}

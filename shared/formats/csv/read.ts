import { invalid } from '../../core/errors.ts';
import type { Content } from '../../core/format.ts';
import { decodeSavedStream } from '../saved-text.ts';
import { findLayout, type Layout } from './layout.ts';
import { Numbers } from './numbers.ts';
import type { CsvSettings } from './options.ts';
import { allRows, type Row } from './records.ts';

/** How much of a file is looked at to learn its layout. It is fixed, so that the chunks it comes in change nothing. */
const SAMPLE = 32_768;
const LONGEST_SAMPLE = 1024 * 1024;
/** Excel's way to state the delimiter. */
const SEP_LINE = /^(\s*)"?sep=([^\r\n])"?[,;\t]*(?=[\r\n])/i;

/** Reads no further ahead than a few chunks, however large the file. */
export async function* readRows(content: Content, options: CsvSettings): AsyncGenerator<object> {
  const pieces = decodeSavedStream(content, options.charset);
  try {
    const { text, sampleEnd } = await readStart(pieces);
    const [sepLine = '', blank = '', announced] = SEP_LINE.exec(text) ?? [];
    // It is blanked, not cut, so that the lines after it keep their numbers.
    const start = blank.padEnd(sepLine.length) + text.slice(sepLine.length);
    const layout = findLayout(start.slice(0, sampleEnd), {
      ...options,
      delimiter: options.delimiter ?? announced,
    });
    const toObject = rowReader(layout, options);
    for await (const rows of allRows(start, pieces, layout, options.maxRow))
      for (const row of rows) if (row.line > layout.header.line) yield toObject(row);
  } finally {
    await pieces.return(undefined);
  }
}

async function readStart(pieces: AsyncIterator<string>): Promise<{ text: string; sampleEnd: number }> {
  for (let text = ''; ;) {
    const lineEnd = text.slice(SAMPLE).search(/[\r\n]/);
    if (lineEnd >= 0) return { text, sampleEnd: SAMPLE + lineEnd };
    const piece = text.length > LONGEST_SAMPLE ? undefined : await pieces.next();
    if (!piece || piece.done) return { text, sampleEnd: text.length };
    text += piece.value;
  }
}

function rowReader(
  layout: Layout,
  { columns: stated, numbers: numeric = [], decimal, annotate }: CsvSettings,
) {
  const { columns, width, header, sample, delimiter } = layout;
  const lacking = numeric.find((name) => !columns.some(([column]) => column === name));
  if (lacking !== undefined)
    throw invalid(`The CSV lacks the column '${lacking}', which is among its numbers`);
  const numbers = new Numbers(decimal, delimiter);
  const positions = new Set(columns.flatMap(([name, position]) => (numeric.includes(name) ? position : [])));
  for (const { fields } of sample)
    if (fields.length === width) for (const position of positions) numbers.learn(fields[position] ?? '');

  const unnamed = stated ? [] : header.fields.flatMap((name, at) => (at > 0 && name.trim() === '' ? at : []));

  function misfit({ length }: string[], last: string | undefined): string | undefined {
    if (length === width && (width === header.fields.length || last === '')) return undefined;
    // Or the header alone ends with a delimiter.
    if (length === header.fields.findLastIndex((name) => name.trim() !== '') + 1) return undefined;
    return `has ${length} field${length === 1 ? '' : 's'}, but the header has ${header.fields.length}`;
  }

  return ({ line, fields }: Row): object => {
    const stray = unnamed.find((position) => fields[position]?.trim());
    let fault = misfit(fields, fields.at(-1));
    if (stray !== undefined)
      fault ??= `has a value in column ${stray + 1}, which has no name. State columns or headerLine`;
    const row = columns.map<[string, string | number]>(([name, position]) => {
      const field = fields[position] ?? '';
      const value = positions.has(position) && !fault ? numbers.read(field) : field;
      if (typeof value === 'string') return [name, value];
      fault = value.fault.replace(/^has \S+(?=,)/, `$& in '${name}'`);
      return [name, field];
    });
    if (fault && !annotate) throw invalid(`Line ${line} ${fault}`);
    if (fault) row.push(['$fault', `The line ${fault}`]);
    if (annotate) row.push(['$line', line]);
    return Object.fromEntries(row);
  };
}

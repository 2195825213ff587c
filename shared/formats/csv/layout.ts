// Finds a file's delimiter, header and columns from its start.
import { invalid } from '../../core/errors.ts';
import type { CsvSettings } from './options.ts';
import { type Dialect, type Row, sampleRows } from './records.ts';

/** Of two that fit equally well, the first is the delimiter, since it is the rarer in text. */
const DELIMITERS = ['\t', ';', '|', ','];
/** How many rows may stand above the header. */
const LONGEST_TITLE = 30;
const FIGURE = /^\s*[+-]?[\d.,:/ -]*\d[\d.,:/ -]*$/;

export interface Layout extends Dialect {
  readonly header: Row;
  readonly columns: readonly (readonly [name: string, position: number])[];
  /** How many fields a row has. Some programs end each row, but not the header, with a delimiter. */
  readonly width: number;
  /** The first rows below the header. */
  readonly sample: readonly Row[];
}

const simplified = (name: string): string =>
  name
    .normalize()
    .toLowerCase()
    .replace(/[\s_-]/g, '');
const filled = ({ fields }: Row): number => fields.filter((field) => field.trim() !== '').length;
const widthOf = ({ fields }: Row): number => fields.length;

/** The first of those with the highest score. */
function best<Item>(items: readonly Item[], score: (item: Item) => number): Item | undefined {
  const scores = items.map(score);
  return items[scores.indexOf(Math.max(...scores))];
}

function usualWidth(rows: readonly Row[]): { width: number; share: number } {
  const widths = rows.slice(0, 100).map(widthOf).reverse();
  const count = (width: number): number => widths.filter((each) => each === width).length;
  const width = best(widths, count) ?? 0;
  return { width, share: count(width) / Math.max(1, widths.length) };
}

/** With no names to look for, a title shows by lacking a name for some column of the table below it. */
function headerByShape(rows: readonly Row[]): Row | undefined {
  const [first] = rows;
  const { width } = usualWidth(rows);
  // The first column of a pivot table has no name.
  const covers = (row: Row, at: number): boolean =>
    widthOf(row) >= width - 1 &&
    rows
      .slice(at + 1, at + 100)
      .filter((below) => widthOf(below) === width)
      .every(({ fields }) =>
        fields.every((field, column) => column === 0 || !field.trim() || row.fields[column]?.trim()),
      );
  const at = rows.slice(0, LONGEST_TITLE).findIndex(covers);
  const [above, header] = [rows[at - 1], rows[at]];
  if (!first || !above || !header) return first;

  const hasFigures = ({ fields }: Row): boolean => fields.some((field) => FIGURE.test(field));
  const setApart = header.line > above.line + 1;
  if (hasFigures(header)) return setApart && filled(first) === 1 ? header : first;
  const overFigures = rows.slice(at + 1).some(hasFigures);
  if (setApart || (overFigures && filled(first) * 2 <= width) || (filled(first) === 1 && width > 2))
    return header;
  throw invalid(
    `Line ${first.line} may be the CSV's header, or a title above line ${header.line}. State columns or headerLine`,
  );
}

function positionsOf({ fields, line }: Row, wanted: readonly string[] | undefined): [string, number][] {
  const asCompared = wanted ? simplified : (name: string) => name;
  const names = fields.map((name) => asCompared(name.trim()));
  const columns = (wanted ?? names.filter((name, at) => name || at === 0)).map<[string, number]>((name) => [
    name,
    names.indexOf(asCompared(name)),
  ]);
  const lacking = columns.filter(([, position]) => position < 0).map(([name]) => `'${name}'`);
  if (lacking.length > 0) {
    const what = `the column${lacking.length > 1 ? 's' : ''} ${lacking.join(', ')}`;
    throw invalid(`The CSV's header, on line ${line}, lacks ${what}`);
  }
  const twice = columns.find(([name, position]) => name && names.lastIndexOf(asCompared(name)) !== position);
  if (twice) throw invalid(`The CSV has the column '${twice[0]}' more than once`);
  return columns;
}

/** `start` is the file's first whole lines. */
export function findLayout(start: string, options: CsvSettings, isSpaced = false): Layout {
  const { columns, delimiter: stated, headerLine = 0 } = options;
  if (start.startsWith('PK\x03\x04')) throw invalid('This is a workbook or a zip archive. Save it as CSV');
  if (/^\s*[^\r\n\0]*\0/.test(start)) throw invalid('The CSV holds NUL bytes, so it is not text');
  const named = ({ fields }: Row): number => {
    const names = new Set(fields.map(simplified));
    return columns?.filter((name) => names.has(simplified(name))).length ?? 0;
  };
  const readings = (
    stated ? [stated] : DELIMITERS.filter((each) => each === ',' || start.includes(each))
  ).map((delimiter) => {
    const rows = sampleRows(start, { delimiter, spaced: isSpaced }).filter(({ line }) => line >= headerLine);
    const top = rows.slice(0, headerLine ? 1 : LONGEST_TITLE);
    const header = best(top, named);
    const hasWords = ({ fields }: Row) => !fields.some((field) => FIGURE.test(field));
    const { width, share } = usualWidth(rows);
    // A decimal comma parts every row alike, but never the header.
    const partsHeader = top.some((row, at) => widthOf(row) > 1 && (at === 0 || hasWords(row)));
    const shape = width > 1 && (partsHeader || !options.header) ? share : delimiter === ',' ? 0.01 : 0;
    const names = header ? named(header) : 0;
    return { delimiter, rows, header: names > 0 ? header : rows[0], score: 2 * names + shape };
  });
  const { delimiter = ',', rows = [], header: byName } = best(readings, ({ score }) => score) ?? {};
  if (!options.header && !columns) throw invalid('A CSV with no header is read by its columns. State them');
  const listed = options.header
    ? undefined
    : { line: Math.max(0, headerLine - 1), fields: [...(columns ?? [])] };
  const header = listed ?? (columns || headerLine ? byName : headerByShape(rows));
  if (!header) throw invalid('The CSV is empty: it has no header');

  const spaced = widthOf(header) > 1 && header.fields.slice(1).every((name) => name.startsWith(' '));
  if (spaced && !isSpaced) return findLayout(start, { ...options, delimiter, headerLine: header.line }, true);
  const sample = rows.filter(({ line }) => line > header.line);
  const trails = ({ fields }: Row) => fields.length === widthOf(header) + 1 && fields.at(-1) === '';
  const width = widthOf(header) + Number(sample.length > 0 && sample.every(trails));
  return { delimiter, header, columns: positionsOf(header, columns), width, spaced: isSpaced, sample };
}

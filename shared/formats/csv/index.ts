import type { Format } from '../../core/format.ts';
import { parseOptions } from '../../core/options.ts';
import { csvOptions } from './options.ts';

export interface CsvOptions<Column extends string> {
  /**
   * Reading: the columns that the file must have, found in any order, case or spacing; others are left out.
   * Writing: the columns, in order. The default is the file's header, or the first row's keys.
   */
  readonly columns?: readonly Column[];
  /** Reading finds a comma, semicolon, tab or bar by itself. Writing uses a comma. */
  readonly delimiter?: string;
}

/** What `annotate` adds to each row. */
export interface CsvAnnotations {
  /** The line of the file on which the row starts, from 1. */
  readonly $line: number;
  /** Set if the row has too few or too many fields, so that its values cannot be trusted. */
  readonly $fault?: string;
}

export type CsvCell = string | number | bigint | boolean | Date | null | undefined;

type Rows<Column extends string> =
  Iterable<Readonly<Record<Column, CsvCell>>> | AsyncIterable<Readonly<Record<Column, CsvCell>>>;

/** As `csv()`, but each row also says where it is, and a malformed row is marked and does not fail the file. */
export function csv<const Column extends string = string>(
  options: CsvOptions<Column> & { readonly annotate: true },
): Format<Rows<Column>, AsyncIterable<Record<Column, string> & CsvAnnotations>>;
/**
 * CSV with a header, streamed both ways. Values are read as text. Text that a spreadsheet would run as a
 * formula is written with an apostrophe before it.
 */
export function csv<const Column extends string = string>(
  options?: CsvOptions<Column>,
): Format<Rows<Column>, AsyncIterable<Record<Column, string>>>;
export function csv(options: object = {}): Format<Rows<string>, AsyncIterable<object>> {
  return {
    name: 'csv',
    options,
    async open(settings) {
      const parsed = parseOptions(csvOptions, options, 'csv', settings);
      const [{ readRows }, { writeRows }] = await Promise.all([import('./read.ts'), import('./write.ts')]);
      return {
        contentType: 'text/csv; charset=utf-8',
        encode: (rows) => writeRows(rows, parsed),
        decode: (content) => readRows(content, parsed),
      };
    },
  };
}

import type { Format } from '../../core/format.ts';
import { parseOptions, type Size } from '../../core/options.ts';
import type { Placeholder } from '../../core/settings.ts';
import { repeatable } from '../../core/streams.ts';
import { encodeTextStream } from '../charsets.ts';
import { csvOptions } from './options.ts';

export interface CsvOptions<Column extends string> {
  /**
   * Reading: the columns that the file must have, found in any order, case or spacing; others are left out.
   * Writing: the columns, in order. The default is the file's header, or the first row's keys.
   */
  readonly columns?: readonly Column[];
  /** Reading finds a comma, semicolon, tab or bar by itself. Writing uses a comma. */
  readonly delimiter?: string;
  /** Reading finds UTF-8, UTF-16 and Windows-1252 by itself. Writing uses UTF-8. */
  readonly charset?: string;
  /** The columns that hold numbers. They are read as text with a point and no grouping: `1.234,5` is `'1234.5'`. */
  readonly numbers?: readonly NoInfer<Column>[];
  /** Reading finds it from the file's other numbers. Writing uses a point. */
  readonly decimal?: '.' | ',' | 'auto' | Placeholder;
  /** Reading: the header's line, from 1, where it cannot be told from a title. */
  readonly headerLine?: number | Placeholder;
  /** Reading: the longest row. 1MB by default. */
  readonly maxRow?: Size | Placeholder;
  /** With false there is none. Reading then takes `columns` in their order. */
  readonly header?: boolean;
  /** Writing: a byte-order mark, without which Excel does not know UTF-8. */
  readonly bom?: boolean;
}

/** What `annotate` adds to each row. */
export interface CsvAnnotations {
  /** The line of the file on which the row starts, from 1. */
  readonly $line: number;
  /** Set if the row has too few or too many fields, or a number that could be read in two ways, so that its values cannot be trusted. */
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
        contentType: `text/csv; charset=${parsed.charset ?? 'utf-8'}${parsed.header ? '' : '; header=absent'}`,
        encode: (rows) =>
          repeatable(() => encodeTextStream(writeRows(rows, parsed), parsed.charset, parsed.bom)),
        decode: (content) => repeatable(() => readRows(content, parsed)),
      };
    },
  };
}

import type { StandardSchemaV1 } from '@standard-schema/spec';
import { z } from 'zod';
import { invalid, locatedAt, tooLarge } from '../core/errors.ts';
import type { Content, Format } from '../core/format.ts';
import { formatSize, parseOptions, sizeOption } from '../core/options.ts';
import { repeatable, unread } from '../core/streams.ts';
import { isSequence, kindOf } from '../core/values.ts';
import { charsetOption, encodeTextStream } from './charsets.ts';
import { inBlocks } from './content.ts';
import { jsonOptions, parseExactly, schemaCheck, stringifyJson } from './json.ts';
import { decodeSavedStream } from './saved-text.ts';

type Items<Item> = Iterable<Item> | AsyncIterable<Item>;

const linesOptions = z.object({
  /** Such as `latin1` or `utf-16le`. */
  charset: charsetOption(),
  /** The longest line that is read, in characters. */
  maxLine: sizeOption().default(16 * 1024 * 1024),
});

const ndjsonOptions = linesOptions.extend(jsonOptions.shape);

/** Without their ends, which may be of any kind. */
export async function* linesIn(pieces: AsyncIterable<string>, maxLine: number): AsyncGenerator<string> {
  let [rest, count, afterReturn] = ['', 0, false];
  const tooLong = () => tooLarge(`Line ${count + 1} is over ${formatSize(maxLine)}, the limit of maxLine`);
  for await (const piece of pieces) {
    if (piece === '') continue;
    const [first = '', ...others] = (afterReturn ? piece.replace(/^\n/, '') : piece).split(/\r\n?|\n/);
    afterReturn = piece.endsWith('\r');
    const whole = [rest + first, ...others];
    rest = whole.pop() ?? '';
    for (const line of whole) {
      if (line.length > maxLine) throw tooLong();
      count++;
      yield line;
    }
    if (rest.length > maxLine) throw tooLong();
  }
  if (rest !== '') yield rest;
}

function writeLines(items: unknown, lineFor: (item: unknown) => string, charset: string | undefined) {
  async function* all(): AsyncGenerator<string> {
    for await (const item of isSequence(items) ? unread(items) : [items]) yield `${lineFor(item)}\n`;
  }
  return repeatable(() => encodeTextStream(inBlocks(all()), charset));
}

function asLine(item: unknown): string {
  if (typeof item !== 'string') throw invalid(`A line must be text, not ${kindOf(item)}`);
  if (/[\r\n]/.test(item)) throw invalid('A line cannot hold a line break');
  return item;
}

/** Lines of text, streamed both ways. A body that is one string is written as one line. */
export function lines(
  options: z.input<typeof linesOptions> = {},
): Format<string | Items<string>, AsyncIterable<string>> {
  return {
    name: 'lines',
    options,
    open(settings) {
      const { charset, maxLine } = parseOptions(linesOptions, options, 'lines', settings);
      return {
        contentType: `text/plain; charset=${charset ?? 'utf-8'}`,
        writesLines: true,
        encode: (items) => writeLines(items, asLine, charset),
        decode: (content) => repeatable(() => linesIn(decodeSavedStream(content, charset), maxLine)),
      };
    },
  };
}

/** A JSON value on each line, streamed both ways, and checked by the schema when it is read. Blank lines are left out. */
export function ndjson<Schema extends StandardSchemaV1>(
  schema: Schema,
  options?: z.input<typeof ndjsonOptions>,
): Format<Items<StandardSchemaV1.InferInput<Schema>>, AsyncIterable<StandardSchemaV1.InferOutput<Schema>>>;
export function ndjson<Item = unknown>(
  schema?: undefined,
  options?: z.input<typeof ndjsonOptions>,
): Format<Items<Item>, AsyncIterable<Item>>;
export function ndjson(
  schema?: StandardSchemaV1,
  options = {},
): Format<Items<unknown>, AsyncIterable<unknown>> {
  const check = schemaCheck('ndjson', schema);
  return {
    name: 'ndjson',
    options,
    open(settings) {
      const { charset, maxLine, largeNumbers } = parseOptions(ndjsonOptions, options, 'ndjson', settings);
      async function valueOf(line: string, number: number): Promise<unknown> {
        try {
          return await check(parseExactly(line, largeNumbers));
        } catch (cause) {
          throw locatedAt(`Line ${number}`, cause);
        }
      }
      async function* valuesIn(content: Content): AsyncGenerator {
        let number = 0;
        for await (const line of linesIn(decodeSavedStream(content, charset), maxLine)) {
          number++;
          if (line.trim() !== '') yield await valueOf(line, number);
        }
      }
      return {
        contentType: 'application/x-ndjson',
        encode: (items) => writeLines(items, stringifyJson, charset),
        decode: (content) => repeatable(() => valuesIn(content)),
      };
    },
  };
}

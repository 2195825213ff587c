import type { StandardSchemaV1 } from '@standard-schema/spec';
import { z } from 'zod';
import { ConfigError, invalid, messageOf } from '../core/errors.ts';
import type { Codec, Content, Format } from '../core/format.ts';
import { checkDepth } from '../core/json-depth.ts';
import { andThen } from '../core/maybe-async.ts';
import { parseOptions } from '../core/options.ts';
import { checkerOf, isSchema } from '../core/schema.ts';
import { isSequence, kindOf, lineOf } from '../core/values.ts';
import { decodeText, whole } from './content.ts';
import { charsetOption } from './charsets.ts';
import { textIn } from './saved-text.ts';

/** For this fault the parser gives no position. The first text that is no token of JSON has it. */
function strayTokenIn(text: string): number {
  const token = /\s+|"[^"\\]*(?:\\.[^"\\]*)*"|[\d.eE+-]+|true|false|null|[[\]{}:]|,(?!\s*[\]},])/y;
  let at = 0;
  while (token.test(text)) at = token.lastIndex;
  return at;
}

function causeAt(text: string, at: number): string {
  const [before, rest] = [text.slice(0, at).trimEnd(), text.slice(at, at + 20)];
  if (rest === '') return 'it ends too early, or lacks a value';
  if (rest.startsWith(',') || (before.endsWith(',') && /^[\]}]/.test(rest))) return 'it has a comma too many';
  if (/^(\/[/*]|#)/.test(rest)) return 'JSON has no comments';
  if (/^(NaN|Infinity)/.test(rest)) return 'JSON has no NaN or Infinity';
  return /^['‘“„]/.test(rest)
    ? 'text must be in straight double quotes'
    : `it cannot be read from position ${at}`;
}

/** A person has to mend a file, so its error says more. */
export function parseJson(text: string, isFile = false): unknown {
  checkDepth(text);
  try {
    return JSON.parse(text);
  } catch (error) {
    if (text.trim() === '') throw invalid('The body is empty, which is not valid JSON');
    // The parser's own message can quote the body, which must stay out of logs.
    const stated = /at position (\d+)( \(line \d+ column \d+\))?$/.exec(messageOf(error))?.[1];
    if (!isFile) throw invalid(`The body is not valid JSON${stated ? ` at position ${stated}` : ''}`);
    const at = stated ? Number(stated) : strayTokenIn(text);
    const line = /[\r\n]/.test(text) ? ` on line ${lineOf(text, at)}` : '';
    throw invalid(`The body is not valid JSON${line}: ${causeAt(text, at)}`);
  }
}

/** A bigint becomes a string of its digits, which every JSON reader keeps exact. */
export function stringifyJson(value: unknown): string {
  try {
    // What JSON would lose shows as an empty object, or throws. Only then is the slow way needed.
    const text = JSON.stringify(value);
    if (!text.includes('{}')) return text;
  } catch {
    // The slow way says why.
  }
  try {
    const text = JSON.stringify(value, keepOrRefuse) as string | undefined;
    if (text === undefined) throw new Error(`it is ${kindOf(value)}`);
    return text;
  } catch (cause) {
    throw invalid(`The body cannot be written as JSON: ${messageOf(cause).split('\n')[0] ?? ''}`, cause);
  }
}

function keepOrRefuse(_: string, value: unknown): unknown {
  if (typeof value === 'bigint') return value.toString();
  const container = value instanceof Promise || (isSequence(value) && !Array.isArray(value));
  if (container && Object.keys(value).length === 0) throw new Error(`it holds ${kindOf(value)}`);
  return value;
}

const readJson = (bytes: Uint8Array): unknown => parseJson(decodeText(bytes));

export const jsonCodec: Codec = {
  contentType: 'application/json',
  encode: (value) => Buffer.from(stringifyJson(value)),
  decode: (content) => andThen(whole(content), readJson),
};

export const jsonOptions = z.object({
  /** For reading. */
  charset: charsetOption(),
  /** What becomes of a whole number that a double cannot hold. By default a file is rejected, and a message's is rounded. */
  largeNumbers: z.enum(['text', 'round']).optional(),
});

export type JsonOptions = z.input<typeof jsonOptions>;

const STRING_OR_LONG_NUMBER =
  /"[^"\\]*(?:\\.[^"\\]*)*"|(?<![\d.eE+-])-?(?:\d{16,}(?:\.0+)?|[\d.]+[eE]\+?\d{3,})(?![\d.eE])/g;

/** As `parseJson`, but no whole number changes its value unasked. */
export function parseExactly(text: string, largeNumbers: JsonOptions['largeNumbers']): unknown {
  const value = parseJson(text, true);
  if (largeNumbers === 'round' || !/\d{16}|\d[eE]\+?\d{3}/.test(text)) return value;
  const quoted = text.replace(STRING_OR_LONG_NUMBER, (token, at: number) => {
    const fits = /e/i.test(token) ? Number.isFinite : Number.isSafeInteger;
    if (token.startsWith('"') || fits(Number(token))) return token;
    if (largeNumbers) return `"${token}"`;
    throw invalid(
      `A whole number${/[\r\n]/.test(text) ? ` on line ${lineOf(text, at)}` : ''} is too large to be read exactly. Set largeNumbers to 'text' or 'round'`,
    );
  });
  return quoted === text ? value : JSON.parse(quoted);
}

/** Makes the check for a format's optional schema. */
export function schemaCheck(format: string, schema: unknown): (value: unknown) => unknown {
  if (schema === undefined) return (value) => value;
  if (!isSchema(schema)) throw new ConfigError(`${format}() takes a Standard Schema, such as one from zod`);
  return checkerOf(schema);
}

/**
 * JSON, checked by any Standard Schema (zod, valibot...). The stage that reads a message checks it, so a
 * body that does not fit is kept in that queue's dead letters, whoever sent it.
 */
export function json<Schema extends StandardSchemaV1>(
  schema: Schema,
  options?: JsonOptions,
): Format<StandardSchemaV1.InferInput<Schema>, StandardSchemaV1.InferOutput<Schema>>;
/** JSON that is taken on trust to be a `Body`. */
export function json<Body = unknown>(schema?: undefined, options?: JsonOptions): Format<Body, Body>;
export function json(schema?: StandardSchemaV1, options: JsonOptions = {}): Format<unknown> {
  const check = schemaCheck('json', schema);
  return {
    name: 'json',
    contract: schema && { schema },
    options,
    open(settings) {
      const { charset, largeNumbers } = parseOptions(jsonOptions, options, 'json', settings);
      const read = (content: Content): unknown =>
        content instanceof Uint8Array && !charset && !largeNumbers
          ? readJson(content)
          : andThen(textIn(content, charset), (text) => parseExactly(text, largeNumbers));
      return { ...jsonCodec, decode: (content) => andThen(read(content), check) };
    },
  };
}

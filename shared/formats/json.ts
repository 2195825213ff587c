import type { StandardSchemaV1 } from '@standard-schema/spec';
import { ConfigError, invalid, messageOf } from '../core/errors.ts';
import type { Codec, Format } from '../core/format.ts';
import { andThen } from '../core/maybe-async.ts';
import { isSequence, kindOf } from '../core/values.ts';
import { decodeText, whole } from './content.ts';

const MOST_ISSUES = 5;

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    if (text.trim() === '') throw invalid('The body is empty, which is not valid JSON');
    // The parser's own message can quote the body, which must stay out of logs.
    const position = /at position \d+$/.exec(messageOf(error).replace(/ \(line \d+ column \d+\)$/, ''))?.[0];
    throw invalid(`The body is not valid JSON${position ? ` ${position}` : ''}`);
  }
}

/** A bigint becomes a string of its digits, which every JSON reader keeps exact. */
export function stringifyJson(value: unknown): string {
  let text: string | undefined;
  try {
    text = JSON.stringify(value);
  } catch {
    try {
      text = JSON.stringify(value, (_, each: unknown) => (typeof each === 'bigint' ? each.toString() : each));
    } catch (cause) {
      throw invalid(`The body cannot be written as JSON: ${messageOf(cause).split('\n')[0] ?? ''}`, cause);
    }
  }
  // JSON would write a Map, a Set or a generator as an empty object.
  if ((text as string | undefined) === undefined || (text === '{}' && isSequence(value))) {
    throw invalid(`The body cannot be written as JSON: it is ${kindOf(value)}`);
  }
  return text;
}

const readJson = (bytes: Uint8Array): unknown => parseJson(decodeText(bytes));

export const jsonCodec: Codec = {
  contentType: 'application/json',
  encode: (value) => Buffer.from(stringifyJson(value)),
  decode: (content) => andThen(whole(content), readJson),
};

function valueOf(result: StandardSchemaV1.Result<unknown>): unknown {
  if (!result.issues) return result.value;
  const issues = result.issues.slice(0, MOST_ISSUES).map(({ path = [], message }) => {
    const field = path
      .map((segment) => String(typeof segment === 'object' ? segment.key : segment))
      .join('.');
    return field ? `${field}: ${message}` : message;
  });
  const more = result.issues.length - issues.length;
  throw invalid(issues.join('; ') + (more > 0 ? `; and ${more} more` : ''));
}

/**
 * JSON, checked by any Standard Schema (zod, valibot...). The stage that reads a message checks it, so a
 * body that does not fit is kept in that queue's dead letters, whoever sent it.
 */
export function json<Schema extends StandardSchemaV1>(
  schema: Schema,
): Format<StandardSchemaV1.InferInput<Schema>, StandardSchemaV1.InferOutput<Schema>>;
/** JSON that is taken on trust to be a `Body`. */
export function json<Body = unknown>(): Format<Body, Body>;
export function json(schema?: StandardSchemaV1): Format<unknown> {
  if (schema === undefined) return { name: 'json', open: () => jsonCodec };
  if (!('~standard' in Object(schema)))
    throw new ConfigError('json() takes a Standard Schema, such as one from zod');
  const standard = schema['~standard'];
  const check = (value: unknown): unknown => andThen(standard.validate(value), valueOf);
  const codec: Codec = { ...jsonCodec, decode: (content) => andThen(jsonCodec.decode(content), check) };
  return { name: 'json', open: () => codec };
}

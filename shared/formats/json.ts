import type { StandardSchemaV1 } from '@standard-schema/spec';
import { ConfigError, invalid, messageOf } from '../core/errors.ts';
import type { Codec, Format } from '../core/format.ts';
import { andThen } from '../core/maybe-async.ts';
import { checkerOf, isSchema } from '../core/schema.ts';
import { isSequence, kindOf } from '../core/values.ts';
import { decodeText, whole } from './content.ts';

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
  if (!isSchema(schema)) throw new ConfigError('json() takes a Standard Schema, such as one from zod');
  const check = checkerOf(schema);
  const codec: Codec = { ...jsonCodec, decode: (content) => andThen(jsonCodec.decode(content), check) };
  return { name: 'json', open: () => codec };
}

import { invalid } from './errors.ts';
import { shapeOf } from './json-depth.ts';
import { DEEPEST, limits } from './limits.ts';
import { isPending } from './maybe-async.ts';
import { asBuffer, isPlainObject, isSequence, kindOf } from './values.ts';

// How a value waits in Redis, on a retry queue or in a header that holds only text: JSON, with `{ "$drover": [type, value] }` for what JSON lacks.
// This is a stored format. Types may be added; none may change.
const TAG = '$drover';
/** Room for a record's own levels and tags, around the deepest value that a process may take. */
const DEEPEST_STORED = 2 * DEEPEST;
const MOST_VALUES = 200_000;

const REVIVERS: Record<string, (value: never) => unknown> = {
  undefined: () => undefined,
  bigint: (digits: string) => BigInt(digits),
  number: (text: string) => Number(text),
  date: (time: number) => new Date(time),
  // From an object, Buffer.from would make as many bytes as its `length` says.
  bytes: (base64: unknown) => Buffer.from(String(base64), 'base64'),
  map: (entries: [unknown, unknown][]) => new Map(entries),
  set: (items: unknown[]) => new Set(items),
  object: (entries: [string, unknown][]) => Object.fromEntries(entries),
};

const tagged = (type: string, value: unknown = null): object => ({ [TAG]: [type, value] });

/** Returns the value itself if JSON can already hold all of it. */
function prepare(value: unknown, depth: number): unknown {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : tagged('number', String(value));
  if (typeof value === 'bigint') return tagged('bigint', value.toString());
  if (value === undefined) return tagged('undefined');
  if (depth > DEEPEST_STORED)
    throw invalid(`The body cannot be stored: it is circular, or nested over ${DEEPEST_STORED} deep`);

  const inner = (item: unknown): unknown => prepare(item, depth + 1);
  if (Array.isArray(value)) return Array.from(value, inner);
  if (isPlainObject(value)) {
    if (Object.hasOwn(value, TAG)) return tagged('object', inner(Object.entries(value)));
    let copy = value;
    for (const key in value) {
      const item = inner(value[key]);
      if (item === value[key]) continue;
      if (copy === value) copy = { ...value };
      copy[key] = item;
    }
    return copy;
  }
  if (value instanceof Uint8Array) return tagged('bytes', asBuffer(value).toString('base64'));
  if (value instanceof Date) return tagged('date', inner(value.getTime()));
  if (value instanceof Map) return tagged('map', inner([...value]));
  if (value instanceof Set) return tagged('set', inner([...value]));
  if (typeof value !== 'object' || isSequence(value) || isPending(value))
    throw invalid(`The body cannot be stored: it holds ${kindOf(value)}`);
  // An instance of a class is kept as its data, as it would be on a JSON queue.
  return inner('toJSON' in value ? (value as { toJSON(): unknown }).toJSON() : { ...value });
}

function revive(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const fields = value as Record<string, unknown>;
  for (const key in fields) fields[key] = revive(fields[key]);
  if (!Object.hasOwn(fields, TAG)) return fields;
  const [type, inner] = Array.isArray(fields[TAG]) ? (fields[TAG] as [string, never]) : [];
  const reviver = type !== undefined && Object.hasOwn(REVIVERS, type) ? REVIVERS[type] : undefined;
  if (!reviver) throw invalid('The body holds a stored value of a type that this version does not know');
  try {
    return reviver(inner as never);
  } catch (cause) {
    throw invalid(`The body holds a stored ${type ?? 'value'} that is malformed`, cause);
  }
}

/** Text from which `unpack` gives an equal value, bigints, dates, bytes, maps and sets included. */
export function pack(value: unknown): string {
  return JSON.stringify(prepare(value, 0));
}

export function unpack(text: string, parse: (json: string) => unknown = JSON.parse): unknown {
  const value = parse(text);
  return text.includes(TAG) ? revive(value) : value;
}

/** For headers that another client may have written. Undefined if the text holds no value, or one too costly to make. */
export function tryUnpack(text: string): unknown {
  if (text.length > DEEPEST_STORED) {
    const { depth, values } = shapeOf(text);
    if (depth > DEEPEST_STORED || values > Math.max(MOST_VALUES, limits.headerSize)) return undefined;
  }
  try {
    return unpack(text);
  } catch {
    return undefined;
  }
}

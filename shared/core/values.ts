export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

/** Text and bytes can be iterated too, but they are single values. */
export function isSequence(value: unknown): value is Iterable<unknown> | AsyncIterable<unknown> {
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return false;
  return Symbol.iterator in value || Symbol.asyncIterator in value;
}

/** Names the kind of a value for an error message, without showing its content. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  const name = typeof value === 'object' && !isPlainObject(value) ? value.constructor.name : typeof value;
  if (!name) return isAsyncIterable(value) ? 'a stream' : 'an object';
  return `${/^[aeio]/i.test(name) ? 'an' : 'a'} ${name}`;
}

/** A view of the same memory. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** The entry for `key`, made on first use. */
export function entryOf<Key, Value>(
  map: { get(key: Key): Value | undefined; set(key: Key, value: Value): unknown },
  key: Key,
  make: () => Value,
): Value {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = make()));
  return value;
}

/** A value as an id or a group's key. Undefined if it is empty, or has no one spelling as text. */
export function asKey(value: unknown): string | undefined {
  if (typeof value === 'string') return value || undefined;
  const scalar = Number.isFinite(value) || typeof value === 'bigint' || typeof value === 'boolean';
  return scalar ? String(value) : undefined;
}

/** Spells out control characters, so that text from a message cannot drive a terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Makes one value for each name, on first use. */
export function memoized<Value>(make: (name: string) => Value): (name: string) => Value {
  const made = new Map<string, Value>();
  return (name) => entryOf(made, name, () => make(name));
}

/** A copy that later changes do not reach. An instance of a class is kept as it is. */
export function copyOf<T>(value: T, seen = new Map<unknown, unknown>()): T {
  if (typeof value !== 'object' || value === null) return value;
  if (seen.has(value)) return seen.get(value) as T;
  if (value instanceof Uint8Array) return Buffer.from(value) as T;
  if (value instanceof Date) return new Date(value) as T;
  const inner = <Item>(item: Item): Item => copyOf(item, seen);
  if (value instanceof Map) return new Map([...value].map(inner)) as T;
  if (value instanceof Set) return new Set([...value].map(inner)) as T;
  if (!Array.isArray(value) && !isPlainObject(value)) return value;
  const copy = Array.isArray(value) ? [] : {};
  seen.set(value, copy);
  for (const [name, item] of Object.entries(value))
    Object.defineProperty(copy, name, {
      value: inner(item),
      enumerable: true,
      writable: true,
      configurable: true,
    });
  return copy as T;
}

/** Every byte as `%XX`, also those that a URI could carry as they are. */
export const percentEncoded = (text: string): string =>
  Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');

/** The line, from 1, that a place in the text is on. */
export const lineOf = (text: string, at = text.length): number =>
  (text.slice(0, at).match(/\r\n?|\n/g)?.length ?? 0) + 1;

export const count = (number: number): string => number.toLocaleString('en-US');

export const plural = (number: number, noun: string): string =>
  `${count(number)} ${noun}${number === 1 ? '' : 's'}`;

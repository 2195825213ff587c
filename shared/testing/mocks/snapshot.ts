import type { Message } from '../../core/message.ts';
import { isAsyncIterable, isPlainObject } from '../../core/values.ts';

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

/** A stream is read to its end, and kept as bytes or as a list. `onward` is the message with a stream that is still unread. */
export async function snapshotOf(message: Message): Promise<{ kept: Message; onward: Message }> {
  const { body } = message;
  if (!isAsyncIterable(body)) return { kept: copyOf(message), onward: message };
  const items: unknown[] = [];
  for await (const item of body) items.push(item);
  const isBytes = items.every((item) => item instanceof Uint8Array);
  return {
    kept: copyOf({ ...message, body: isBytes ? Buffer.concat(items) : items }),
    onward: { ...message, body: ReadableStream.from(items) },
  };
}

import type { Message } from '../../core/message.ts';
import { copyOf, isAsyncIterable } from '../../core/values.ts';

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

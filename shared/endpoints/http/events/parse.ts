import { PassThrough } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createParser, type EventSourceMessage } from 'eventsource-parser';

/** One that is over the limit has no data. */
export type ServerEvent = Omit<EventSourceMessage, 'data'> & { readonly data: string | null };

/** Reads ahead, because a connection that breaks takes along what it has not yet handed over. */
async function* readAhead(body: AsyncIterable<Uint8Array>, size: number): AsyncGenerator<Uint8Array> {
  const buffer = new PassThrough({ readableHighWaterMark: Math.max(size, 65_536) });
  const reading = pipeline(body, buffer, { end: false }).then(
    () => undefined,
    (error: unknown) => ({ error }),
  );
  void reading.then(() => buffer.end());
  yield* buffer as AsyncIterable<Uint8Array>;
  const failure = await reading;
  if (failure) throw failure.error;
}

/** An event that is too large still comes out, with its id, so that the stream can go on past it. */
export async function* eventsIn(
  body: AsyncIterable<Uint8Array>,
  maxSize: number,
  onRetry: (pause: number) => void,
): AsyncGenerator<ServerEvent> {
  const events: ServerEvent[] = [];
  let size = 0;
  const parser = createParser({
    onRetry,
    onEvent: (event) => events.push(size > maxSize ? { ...event, data: null } : event),
  });
  const decoder = new TextDecoder();
  let [line, afterReturn] = ['', false];
  for await (const chunk of readAhead(body, maxSize)) {
    const text = decoder.decode(chunk, { stream: true });
    const pieces = (afterReturn ? text.replace(/^\n/, '') : text).split(/\r\n?|\n/);
    afterReturn = text.endsWith('\r');
    for (const [at, piece] of pieces.entries()) {
      if (line.length <= maxSize) line += piece;
      if (at === pieces.length - 1) break;
      if (line.startsWith('data')) size += line.length;
      parser.feed(`${size > maxSize && line.startsWith('data') ? 'data' : line}\n`);
      if (line === '') size = 0;
      line = '';
    }
    yield* events.splice(0);
  }
}

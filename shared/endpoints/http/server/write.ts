import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { systemClock } from '../../../core/clock.ts';
import { formatDuration } from '../../../core/duration.ts';
import { ignore, messageOf, Reject, Timeout } from '../../../core/errors.ts';
import { unlessAborted } from '../../../core/maybe-async.ts';
import { chunksOf } from '../../../formats/content.ts';
import { RawBody } from '../raw-body.ts';
import type { Outgoing } from './outgoing.ts';

/** For how long the rest of a refused body is taken, so that its sender gets to read why. */
const LINGER = 2000;
const CALLER_LEFT = new Error('The caller has left');

/**
 * Resolves when the answer has left, or its caller has. A failure after the first byte cuts the connection, so that
 * half is not taken for the whole.
 */
export async function write(
  response: ServerResponse,
  outgoing: Outgoing,
  limit: number,
  signal?: AbortSignal,
): Promise<void> {
  if (response.headersSent) return;
  const control = new AbortController();
  const [leave, giveUp] = [() => control.abort(CALLER_LEFT), () => control.abort(signal?.reason)];
  const cancel = systemClock.after(limit, () =>
    control.abort(new Timeout(`The answer did not leave within ${formatDuration(limit)}`)),
  );
  signal?.addEventListener('abort', giveUp);
  if (response.once('close', leave).destroyed) leave();
  try {
    await send(response, outgoing, control.signal);
    linger(response);
  } catch (cause) {
    if (cause === CALLER_LEFT) return;
    if (!(response.headersSent as boolean)) throw cause;
    response.destroy();
    throw new Reject(`The answer was cut short: ${messageOf(cause)}`, { cause });
  } finally {
    cancel();
    signal?.removeEventListener('abort', giveUp);
    if (outgoing.content instanceof Readable) outgoing.content.destroy();
  }
}

async function send(
  response: ServerResponse,
  { status, headers, content }: Outgoing,
  signal: AbortSignal,
): Promise<void> {
  const streams = content && !(content instanceof Uint8Array);
  const chunks = streams && response.req.method !== 'HEAD' ? chunksOf(content) : undefined;
  const next = () => chunks && unlessAborted(chunks.next(), signal);
  try {
    // A stream that fails at once can still get an error status. One that passes through has had its status already.
    let chunk = content instanceof RawBody ? undefined : await next();
    response.statusCode = status;
    response.setHeader('x-content-type-options', 'nosniff');
    for (const [name, value] of Object.entries(headers)) {
      const own = name === 'vary' ? response.getHeader(name) : undefined;
      if (value !== undefined) response.setHeader(name, own ? [own, value].flat().join(', ') : value);
    }
    if (chunks && !chunk) response.flushHeaders();
    for (chunk ??= await next(); chunk && !chunk.done; chunk = await next())
      if (!response.write(chunk.value)) await unlessAborted(once(response, 'drain'), signal);
    // Not by end alone: a server that is closing takes a response which has ended for one that has left.
    if (content instanceof Uint8Array && content.length > response.writableHighWaterMark) {
      response.setHeader('content-length', content.length);
      await unlessAborted(new Promise((resolve) => response.write(content, resolve)), signal);
      response.end();
    } else response.end(streams ? undefined : content);
  } finally {
    chunks?.return(undefined).catch(ignore);
  }
}

function linger({ req: request }: ServerResponse): void {
  if (request.complete) return;
  request.removeAllListeners('readable').resume();
  setTimeout(() => request.complete || request.socket.destroy(), LINGER).unref();
}

import { systemClock } from '../../../core/clock.ts';
import { formatDuration } from '../../../core/duration.ts';
import { DroverError } from '../../../core/errors.ts';
import { limited, overLimit, uncompressed } from '../bodies.ts';
import type { Visit } from './listener.ts';
import { Refusal } from './outgoing.ts';

export interface Limits {
  readonly maxSize: number;
  readonly transferTimeout: number;
}

export const hasBody = ({ request: { headers } }: Visit): boolean =>
  headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;

/** The body as it is sent. One that is known to be too large is refused at once, before it is asked for. */
export function rawBytes(visit: Visit, { maxSize, transferTimeout }: Limits): AsyncGenerator<Uint8Array> {
  if (Number(visit.request.headers['content-length']) > maxSize) throw overLimit('The body', maxSize);
  return limited(arriving(visit, transferTimeout), maxSize, 'The body');
}

/** With its Content-Encoding undone. The limit holds for both. */
export const plainBytes = (visit: Visit, limits: Limits): AsyncGenerator<Uint8Array> =>
  limited(uncompressed(rawBytes(visit, limits), visit.request.headers), limits.maxSize, 'The body');

export async function wholeBody(visit: Visit, limits: Limits): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  if (hasBody(visit)) for await (const chunk of plainBytes(visit, limits)) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** It leaves the connection open when it fails, so that the caller can be told why. */
async function* arriving({ incoming, response }: Visit, limit: number): AsyncGenerator<Uint8Array> {
  if (/100-continue/i.test(incoming.headers.expect ?? '') && !response.headersSent) response.writeContinue();
  const chunks = incoming.iterator({ destroyOnReturn: false }) as AsyncIterator<Uint8Array>;
  const slow = () => new Refusal(408, `The body did not arrive within ${formatDuration(limit)}`);
  const deadline = Date.now() + limit;
  try {
    for (;;) {
      const next = await new Promise<IteratorResult<Uint8Array>>((resolve, reject) => {
        const cancel = systemClock.after(deadline - Date.now(), () => reject(slow()));
        chunks.next().then(resolve, reject).finally(cancel).catch(reject);
      });
      if (next.done) return;
      if (Date.now() > deadline) throw slow();
      yield next.value;
    }
  } catch (error) {
    throw error instanceof DroverError ? error : new Refusal(400, 'The body was cut short');
  }
}

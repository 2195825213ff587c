// A message's way into a dead-letter queue, and back.
import type { Broker, QueueSpec, WireMessage } from '../../brokers/broker.ts';
import { Reject } from '../../core/errors.ts';
import { HEADER, isHeaderValue, omitHeaders } from '../../core/headers.ts';
import { derivedId } from '../../core/ids.ts';
import type { Headers } from '../../core/message.ts';
import { pack, tryUnpack } from '../../core/packing.ts';
import { asBuffer, isPlainObject } from '../../core/values.ts';
import type { Failure } from '../../core/work.ts';
import { packedCodec } from '../../formats/packed.ts';
import { FAILURE_HEADERS } from './wire.ts';

/** A dead letter that is sent back starts afresh. */
const PROGRESS_HEADERS = new Set([HEADER.attempt, HEADER.crashes, HEADER.deadline, HEADER.expires]);
/** AMQP's limit, in bytes. */
const LONGEST_ID = 255;

/** Keeps the message's bytes and headers, whatever room those leave. `queue` is where to send it to run it again. */
export async function sendToDead(
  { broker, queue, dead }: { broker: Broker; queue: QueueSpec; dead: QueueSpec },
  message: WireMessage,
  failure: Failure,
): Promise<void> {
  await broker.send(dead, deadCopy(message, queue.name, failure)).catch((error: unknown) => {
    if (!(error instanceof Reject)) throw error;
    return broker.send(dead, deadCopy(wrapped(message), queue.name, failure));
  });
}

export function deadCopy(message: WireMessage, queue: string, failure: Failure): WireMessage {
  const kept = omitHeaders(message.headers, PROGRESS_HEADERS);
  return { ...message, headers: { ...kept, [HEADER.queue]: queue, ...headersOf(failure) } };
}

export const headersOf = ({ stage, step, error, code, attempts }: Failure): Headers => ({
  [HEADER.stage]: stage,
  [HEADER.step]: step,
  [HEADER.error]: error,
  [HEADER.errorCode]: code,
  [HEADER.attempts]: attempts,
});

/** For headers that leave no room for a dead letter's own: they move into the body, as `{ headers, contentType, body }`. */
export function wrapped({ id: given, headers, contentType, body }: WireMessage): WireMessage {
  const id = given !== undefined && Buffer.byteLength(given) > LONGEST_ID ? derivedId(given) : given;
  const packed = Buffer.from(pack({ headers, contentType, body, ...(id !== given && { longId: given }) }));
  return { id, body: packed, contentType: packedCodec.contentType, headers: { [HEADER.wrapped]: true } };
}

/** A dead letter as it was before it failed, ready for a first attempt. */
export function revived(dead: WireMessage): WireMessage {
  const message = unwrapped(dead);
  return {
    ...message,
    headers: omitHeaders(omitHeaders(message.headers, FAILURE_HEADERS), PROGRESS_HEADERS),
  };
}

function unwrapped(dead: WireMessage): WireMessage {
  const isWrapped = HEADER.wrapped in dead.headers && dead.contentType === packedCodec.contentType;
  const inner = isWrapped ? tryUnpack(asBuffer(dead.body).toString()) : undefined;
  if (!isPlainObject(inner)) return dead;
  const { headers, contentType, body } = inner;
  if (!isPlainObject(headers) || !isHeaderValue(headers) || !(body instanceof Uint8Array)) return dead;
  return {
    id: dead.id,
    headers,
    body,
    contentType: typeof contentType === 'string' ? contentType : undefined,
  };
}

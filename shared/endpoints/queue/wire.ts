import type { WireMessage } from '../../brokers/broker.ts';
import { formatBatchStack } from '../../core/batch-stack.ts';
import type { Original, Output } from '../../core/endpoint.ts';
import { invalid, Reject } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { checkHeaders, HEADER, omitHeaders } from '../../core/headers.ts';
import { bodyTooLarge, limits } from '../../core/limits.ts';
import { andThen, type MaybePromise } from '../../core/maybe-async.ts';
import type { Headers } from '../../core/message.ts';
import { asBuffer, asKey } from '../../core/values.ts';
import { decodeBody, encodeBody } from '../../formats/by-value.ts';
import { whole } from '../../formats/content.ts';
import { jsonCodec } from '../../formats/json.ts';
import { packedCodec } from '../../formats/packed.ts';

const { attempt, batch, crashes, deadline, expires, reply, unreadable, version } = HEADER;

/** Of the wire format. A message that states none is of the first. */
const VERSION = '1';

/** The engine's notes for one hop. A route never sees them. */
const HOP_HEADERS = new Set([attempt, batch, crashes, deadline, expires, reply, unreadable, version]);
export const FAILURE_HEADERS = new Set([
  HEADER.queue,
  HEADER.stage,
  HEADER.step,
  HEADER.error,
  HEADER.errorCode,
  HEADER.attempts,
]);
/**
 * A route sees the key that a message came with, and why a dead letter failed, but does not pass them on. Nor can a
 * header from elsewhere, such as a reply or a caller, pose as one of the engine's notes.
 */
const UNSENT_HEADERS = new Set([HEADER.key, HEADER.wrapped, ...FAILURE_HEADERS, ...HOP_HEADERS]);
const CRASH_COUNT = new Set([crashes]);

export const visibleHeaders = ({ headers }: WireMessage): Headers => omitHeaders(headers, HOP_HEADERS);

/** A header that must be a count. Anything else reads as absent. */
export function countIn({ headers }: WireMessage, name: string): number | undefined {
  const value = headers[name];
  const count = typeof value === 'string' && value !== '' ? Number(value) : value;
  return typeof count === 'number' && Number.isSafeInteger(count) && count > 0 ? count : undefined;
}

/** Why this version must not read the message, if it must not. */
export function unknownFormatOf({ headers }: WireMessage): Reject | undefined {
  if (unreadable in headers)
    return invalid(`Drover's notes on it cannot be read. They are kept in ${unreadable}`);
  const stated = headers[version];
  if (stated === undefined || asKey(stated) === VERSION) return undefined;
  return new Reject(
    `Its ${version} is not ${VERSION}, the newest wire format that this release reads. Upgrade Drover, then replay it`,
    { code: 'DROVER_NEWER_FORMAT' },
  );
}

/** Throws `Reject` for a message that is past a limit. Copies are never checked, so that any message can be kept. */
export function withinLimits(message: WireMessage): WireMessage {
  if (message.body.length > limits.bodySize) throw bodyTooLarge('The body', 'Split it, or use a claim check');
  // So a retry or a dead letter passes if its original did.
  checkHeaders(message.headers, UNSENT_HEADERS);
  return message;
}

export function toWire(output: Output, codec: Codec | undefined): MaybePromise<WireMessage> {
  const { id, message, batches, replyAddress } = output;
  let headers = omitHeaders(message.headers, UNSENT_HEADERS);
  if (batches?.length) headers = { ...headers, [batch]: formatBatchStack(batches) };
  if (replyAddress?.deadline) headers = { ...headers, [deadline]: replyAddress.deadline };

  return andThen(encodeBody(message.body, codec, output.contentType), ({ content, contentType }) =>
    andThen(whole(content), (body) => {
      const original =
        output.original && standsFor(output.original, message.body, codec, body)
          ? output.original
          : undefined;
      return {
        id,
        body: original?.body ?? body,
        headers,
        contentType: codec ? contentType : (original?.contentType ?? contentType),
        replyTo: replyAddress?.replyTo,
        correlationId: replyAddress?.correlationId,
      };
    }),
  );
}

/**
 * Whether the bytes that came say what `encoded` would. They are then the better ones: JSON keeps the digits that a
 * double cannot hold, and text keeps its charset. It reads them again, since a callback may have changed the value in place.
 */
function standsFor(
  original: Original,
  value: unknown,
  codec: Codec | undefined,
  encoded: Uint8Array,
): boolean {
  if (value instanceof Uint8Array || (codec && codec.contentType !== jsonCodec.contentType)) return false;
  if (original.contentType === packedCodec.contentType) return false;
  // Nothing to gain, which is the usual case.
  if (asBuffer(encoded).equals(original.body) && (codec || original.contentType === jsonCodec.contentType))
    return false;
  try {
    const again = decodeBody(original.body, codec && jsonCodec, original.contentType);
    return typeof value === 'string'
      ? again === value
      : JSON.stringify(again) === asBuffer(encoded).toString();
  } catch (error) {
    if (error instanceof Reject) return false;
    throw error;
  }
}

// Copies keep the original bytes and headers.

/** The run ended in an orderly way, so the message is no longer a suspect. */
export function retryCopy(message: WireMessage, nextAttempt: number): WireMessage {
  return { ...message, headers: { ...omitHeaders(message.headers, CRASH_COUNT), [attempt]: nextAttempt } };
}

export function suspectCopy(message: WireMessage, count: number): WireMessage {
  return { ...message, headers: { ...message.headers, [crashes]: count } };
}

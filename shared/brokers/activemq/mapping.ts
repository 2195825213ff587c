import { isUtf8 } from 'node:buffer';
import { unescape } from 'node:querystring';
import { tooLarge } from '../../core/errors.ts';
import { ESCAPE_PREFIX, HEADER, isHeaderValue } from '../../core/headers.ts';
import type { Headers, HeaderValue } from '../../core/message.ts';
import { pack, tryUnpack } from '../../core/packing.ts';
import { asBuffer } from '../../core/values.ts';
import type { WireMessage } from '../broker.ts';
import { type Frame, type FrameHeaders, headerLines } from './frames.ts';
import { escapeJson, fromJavaText, hasWideCharacter, toJavaText, unescapeJson } from './java-text.ts';
import type { Traits } from './traits.ts';

const ID = 'drover_id';
/** STOMP's headers are text. Those that this one lists, with commas between them, hold JSON. */
const TYPED = 'drover_typed';
/** The body is JSON whose widest characters were written as escapes, for this hop only. */
const ESCAPED = 'drover_escaped';

/** STOMP's and the brokers' own. They are taken off on receipt. */
const BROKER_NOTES =
  /^(ack|amq-msg-type|browser|content-(length|type)|correlation-id|drover_queued_at|(original-)?destination|(destination|subscription)-type|expires|message-id|persistent|priority|receipt|redelivered|reply-to|scheduledJobId|subscription|timestamp|transaction|transformation(-error)?|(_{0,2}AMQ|__HDR)_.*|JMS(CorrelationID|MessageID|ReplyTo|XDeliveryCount))$/s;
/** A broker or this mapping would act on these, or they do not survive being read. */
const UNSAFE_NAME =
  /^(JMS|_HQ|activemq\.|drover_user_|\s|$)|^(hasOwnProperty|__proto__|drover_(id|typed|escaped))$|[\p{Cc}\p{Cs},]|\s$/u;
const UNSAFE_TEXT = /[\0\p{Cs}]/u;

// Classic ends the connection of whoever passes the first two. The last is AMQP's, so that a fleet can move.
const LONGEST_HEADER = 10_000;
const MOST_HEADERS = 950;
const MOST_HEADER_BYTES = 65_536;

/** A message, ready to be written as a SEND. */
export interface Outgoing {
  readonly lines: string;
  readonly body: Uint8Array;
}

export function toStomp(message: WireMessage, routing: FrameHeaders, { javaText }: Traits): Outgoing {
  const { id, contentType, correlationId, replyTo, priority } = message;
  const text = isText(message);
  const wide = text && javaText && hasWideCharacter(message.body) ? asBuffer(message.body) : undefined;
  const escaped = wide && contentType?.includes('json') ? escapeJson(wide) : undefined;
  const body = escaped ?? (wide ? toJavaText(wide) : message.body);
  const headers: FrameHeaders = {
    'content-type': contentType,
    // With a length it is a JMS BytesMessage, and with none a TextMessage.
    'content-length': text ? undefined : body.length,
    [ESCAPED]: escaped && true,
    'correlation-id': correlationId,
    'reply-to': replyTo,
    priority,
    ...routing,
  };
  const typed: string[] = [];
  const write = (wireName: string, value: HeaderValue): void => {
    const plain = typeof value === 'string' && !UNSAFE_TEXT.test(value);
    headers[wireName] = plain ? value : pack(value);
    if (!plain) typed.push(wireName);
  };
  for (const [name, value] of Object.entries(message.headers)) {
    const special = BROKER_NOTES.test(name) || UNSAFE_NAME.test(name);
    write(special ? ESCAPE_PREFIX + encodeURIComponent(Buffer.from(name).toString()) : name, value);
  }
  if (id !== undefined) write(ID, id);
  if (typed.length > 0) headers[TYPED] = typed.join();
  return { lines: checkSize(headerLines(headers)), body };
}

export function fromStomp({ headers: given, body }: Frame): WireMessage {
  const typed = given[TYPED]?.split(',');
  const entries: [string, HeaderValue][] = [];
  let id: HeaderValue | undefined;
  for (const [wireName, text = ''] of Object.entries(given)) {
    if (wireName === TYPED || wireName === ESCAPED || BROKER_NOTES.test(wireName)) continue;
    const value = typed?.includes(wireName) ? readTyped(text) : text;
    if (wireName === ID) id = value;
    else
      entries.push([
        wireName.startsWith(ESCAPE_PREFIX) ? unescape(wireName.slice(ESCAPE_PREFIX.length)) : wireName,
        value,
      ]);
  }
  const isBytes = 'content-length' in given;
  const replyTo = given['reply-to'] || undefined;
  return {
    id: typeof id === 'string' && id ? id : brokerIdOf(given),
    body: isBytes ? body : fromJavaText(ESCAPED in given ? unescapeJson(body) : body),
    headers: Object.fromEntries(entries) satisfies Headers,
    contentType: given['content-type'] ?? (isBytes ? undefined : 'text/plain; charset=utf-8'),
    replyTo,
    // The JMS rule: a request with no correlation id is answered under its message id.
    correlationId: given['correlation-id'] ?? (replyTo && brokerIdOf(given)),
    priority: given.priority === undefined ? undefined : Number(given.priority),
  };
}

/** A delayed message keeps the `timestamp` of its sending. A JMS sender may turn that off. */
export const queuedAtOf = ({ headers }: Frame): number | undefined =>
  Number(headers[HEADER.queuedAt] ?? headers._AMQ_SCHED_DELIVERY ?? headers.timestamp) || undefined;

/** Artemis keeps a JMS client's id apart. Its own is `CONSUMER,NUMBER`, of which only the number lasts. */
function brokerIdOf(headers: Frame['headers']): string | undefined {
  const { 'message-id': id, timestamp = '' } = headers;
  return headers.__HDR_MESSAGE_ID ?? id?.replace(/^\d+,(\d+)$/, `$1@${timestamp}`);
}

/** A foreign client may have changed the value, and passed the list on. */
function readTyped(text: string): HeaderValue {
  const value = tryUnpack(text);
  return isHeaderValue(value) ? value : text;
}

/** Only where the broker's decoding and encoding give the same bytes back. */
function isText({ body, contentType = '' }: WireMessage): boolean {
  const textual = /^(text\/[^;]+|[^;]+[/+](json|xml))\s*(;\s*charset="?utf-8"?\s*)?$/i.test(contentType);
  return textual && !body.includes(0) && isUtf8(body);
}

function checkSize(lines: string): string {
  // Too short for any limit, even with three bytes to a character or to a header.
  if (lines.length < 3 * MOST_HEADERS) return lines;
  const each = lines.split('\n');
  const long = each.find((line) => Buffer.byteLength(line) > LONGEST_HEADER);
  if (long !== undefined) {
    const name = long.slice(0, Math.min(long.indexOf(':'), 100));
    throw tooLarge(`The header '${name}' is over ActiveMQ's limit of ${LONGEST_HEADER} bytes`);
  }
  if (each.length <= MOST_HEADERS && Buffer.byteLength(lines) <= MOST_HEADER_BYTES) return lines;
  throw tooLarge(
    `A message on ActiveMQ may have ${MOST_HEADERS} headers, of ${MOST_HEADER_BYTES} bytes in all`,
  );
}

import type { Message as AmqpMessage, MessageProperties, Options } from 'amqplib';
import { ESCAPE_PREFIX, HEADER } from '../../core/headers.ts';
import { DEEPEST } from '../../core/limits.ts';
import { EMPTY, type Headers, type HeaderValue } from '../../core/message.ts';
import { asBuffer, isPlainObject } from '../../core/values.ts';
import type { WireMessage } from '../broker.ts';

/** RabbitMQ's direct reply-to: no queue, and tied to the channel that sent the request. */
export const DIRECT_REPLY_TO = 'amq.rabbitmq.reply-to';

/** Written by RabbitMQ, or for it, about one hop, and taken off on receipt. */
const BROKER_NOTES =
  /^(x-(death|(first|last)-death-(queue|reason|exchange)|delivery-count|acquired-count|stream-offset)|drover_delay_\w+|drover_queued_at)$/;
/** RabbitMQ or one of its plugins would act on these. */
const INSTRUCTIONS = /^(CC|BCC|x-delay|x-deduplication-header|x-stream-filter-value)$/;

const needsEscape = (name: string): boolean =>
  BROKER_NOTES.test(name) || INSTRUCTIONS.test(name) || name.startsWith(ESCAPE_PREFIX);
const mayBeSpecial = (name: string): boolean => /^(x|B?CC$|drover_(user|delay|queued)_)/.test(name);

export function fromAmqp({ content, fields, properties }: AmqpMessage): WireMessage {
  return {
    id: (properties.messageId as string | undefined) || undefined,
    body: content,
    headers: withKey(readHeaders(properties.headers ?? EMPTY), fields),
    contentType: properties.contentType as string | undefined,
    replyTo: (properties.replyTo as string | undefined) || undefined,
    correlationId: properties.correlationId as string | undefined,
    priority: properties.priority as number | undefined,
    native: properties,
  };
}

/** With only the properties that a copy would keep, so that two looks at one message show the same. */
export function forShowing(received: AmqpMessage): WireMessage {
  const { contentEncoding, timestamp, type, appId } = received.properties as Options.Publish;
  const typed = Object.entries(received.properties.headers ?? EMPTY).filter(([, value]) =>
    isPlainObject(value),
  );
  const native = {
    contentEncoding,
    timestamp,
    type,
    appId,
    headers: typed.length > 0 ? Object.fromEntries(typed) : undefined,
  };
  return {
    ...fromAmqp(received),
    native: Object.values(native).some((value) => value !== undefined) ? native : undefined,
  };
}

export function toAmqp(message: WireMessage, mandatory: boolean, expiration?: number): Options.Publish {
  const native = message.native as MessageProperties | undefined;
  const options = {
    mandatory,
    // A request of ours is worth nothing once this connection has gone, and its caller learns of that at once.
    persistent: message.replyTo !== DIRECT_REPLY_TO,
    messageId: message.id,
    contentType: message.contentType,
    replyTo: message.replyTo,
    correlationId: message.correlationId,
    priority: message.priority,
    expiration,
    headers: writeHeaders(message.headers, native?.headers),
  };
  if (!native) return options;
  // Not the expiry, which would lose a dead letter, nor the user id, which RabbitMQ checks against the login.
  const { contentEncoding, timestamp, type, appId } = native as Options.Publish;
  return { ...options, contentEncoding, timestamp, type, appId };
}

/** The routing key of a message that came through an exchange is kept as a header, so that its copies have it too. */
function withKey(headers: Headers, { exchange, routingKey }: AmqpMessage['fields']): Headers {
  return exchange ? { ...headers, [HEADER.key]: routingKey } : headers;
}

/** Most messages need no translation, and are passed as they are. */
function isSimple(headers: Readonly<Record<string, unknown>>): boolean {
  for (const name in headers) {
    if (typeof headers[name] === 'object' || mayBeSpecial(name)) return false;
  }
  return true;
}

function readHeaders(table: Record<string, unknown>): Headers {
  if (isSimple(table)) return table as Headers;
  const entries = Object.entries(table).filter(([name]) => !BROKER_NOTES.test(name));
  return Object.fromEntries(
    entries.map(([name, value]) => [
      name.startsWith(ESCAPE_PREFIX) ? name.slice(ESCAPE_PREFIX.length) : name,
      readValue(value, 0),
    ]),
  );
}

function writeHeaders(headers: Headers, received: Record<string, unknown> = EMPTY): object | undefined {
  // amqplib makes the table a prototype, which is slow even when it is empty.
  if (Object.keys(headers).length === 0) return undefined;
  if (received === EMPTY && isSimple(headers)) return headers;
  return Object.fromEntries(
    Object.entries(headers).map(([name, value]) => [
      needsEscape(name) ? ESCAPE_PREFIX + name : name,
      // A copy keeps the AMQP types, such as timestamp and decimal, that reading flattens.
      isNested(received[name]) && Object.hasOwn(received, name) && !name.startsWith('drover_')
        ? received[name]
        : writeValue(value),
    ]),
  );
}

const isNested = (value: unknown): boolean => Array.isArray(value) || isPlainObject(value);

/** amqplib writes AMQP's own types as `{ '!': type, value }`. What is too deep for any limit is left to `native`. */
function readValue(value: unknown, depth: number): HeaderValue {
  if (depth > DEEPEST && isNested(value)) return null;
  const readItem = (item: unknown) => readValue(item, depth + 1);
  if (Array.isArray(value)) return value.map(readItem);
  if (!isPlainObject(value)) return value as HeaderValue;
  const inner = '!' in value ? value.value : value;
  return isPlainObject(inner) ? mapValues(inner, readItem) : (inner as HeaderValue);
}

function writeValue(value: unknown): unknown {
  if (value instanceof Uint8Array) return asBuffer(value);
  if (Array.isArray(value)) return value.map(writeValue);
  return isPlainObject(value) ? { '!': 'table', value: mapValues(value, writeValue) } : value;
}

function mapValues<T>(table: Record<string, unknown>, change: (value: unknown) => T): Record<string, T> {
  return Object.fromEntries(Object.entries(table).map(([name, value]) => [name, change(value)]));
}

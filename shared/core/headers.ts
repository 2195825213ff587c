import { DEEPEST, headersTooLarge, limits, tooDeep, tooManyHeaders } from './limits.ts';
import type { Headers, HeaderValue } from './message.ts';
import { isPlainObject } from './values.ts';

export const RESERVED_PREFIX = 'drover_';
/** A user's header whose name the broker would act on travels behind this prefix. */
export const ESCAPE_PREFIX = 'drover_user_';

/** Drover's own headers. The names are part of the wire format, and valid as JMS property names. */
export const HEADER = {
  // End to end.
  fileName: 'drover_file_name',
  fileId: 'drover_file_id',
  groupKey: 'drover_group_key',
  completedBy: 'drover_completed_by',
  httpStatus: 'drover_http_status',
  source: 'drover_source',
  event: 'drover_event',
  eventId: 'drover_event_id',
  soapOperation: 'drover_soap_operation',
  soapHeaders: 'drover_soap_headers',
  mqttTopic: 'drover_mqtt_topic',
  mqttPattern: 'drover_mqtt_pattern',
  mqttContentType: 'drover_mqtt_content_type',
  // For one hop.
  version: 'drover_version',
  unreadable: 'drover_unreadable',
  httpRequest: 'drover_http_request',
  batch: 'drover_batch',
  attempt: 'drover_attempt',
  crashes: 'drover_crashes',
  deadline: 'drover_deadline',
  expires: 'drover_expires',
  queuedAt: 'drover_queued_at',
  key: 'drover_key',
  reply: 'drover_reply',
  // On a dead letter; `error` also on a failed reply.
  queue: 'drover_queue',
  stage: 'drover_stage',
  step: 'drover_step',
  error: 'drover_error',
  errorCode: 'drover_error_code',
  attempts: 'drover_attempts',
  wrapped: 'drover_wrapped',
} as const;

/** Returns the same object when there is nothing to take off. */
export function omitHeaders(headers: Headers, names: ReadonlySet<string>): Headers {
  for (const name in headers) if (names.has(name)) return copyWithout(headers, names);
  return headers;
}

function copyWithout(headers: Headers, names: ReadonlySet<string>): Headers {
  let rest: Record<string, HeaderValue> = {};
  for (const name of Object.keys(headers)) {
    if (names.has(name)) continue;
    // Assigning to this one name would set the prototype.
    if (name === '__proto__') rest = { ...rest, [name]: headers[name] as HeaderValue };
    else rest[name] = headers[name] as HeaderValue;
  }
  return rest;
}

/** False also for one that is circular, or deeper than any limit allows. */
export function isHeaderValue(value: unknown, depth = 0): value is HeaderValue {
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean') return true;
  if (value === null || value instanceof Uint8Array) return true;
  if (depth > DEEPEST || !(Array.isArray(value) || isPlainObject(value))) return false;
  return Object.values(value).every((item) => isHeaderValue(item, depth + 1));
}

/** Throws `Reject` if they are past a limit. */
export function checkHeaders(headers: Headers, uncounted: ReadonlySet<string>): void {
  let [count, size] = [0, 0];
  for (const name in headers) {
    if (uncounted.has(name)) continue;
    count++;
    size += name.length + sizeOf(headers[name] as HeaderValue, 1);
  }
  if (count > limits.headers) throw tooManyHeaders();
  if (size > limits.headerSize) throw headersTooLarge();
}

function sizeOf(value: HeaderValue, depth: number): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return value.length;
  if (typeof value !== 'object' || value === null) return 1;
  if (depth > limits.nesting) throw tooDeep('A header is');
  const names = Array.isArray(value) ? 0 : Object.keys(value).join('').length;
  return Object.values(value).reduce<number>((sum, item) => sum + sizeOf(item, depth + 1), 1 + names);
}

/** By name, since a broker may change their order. */
export const inOrder = (headers: Headers): Headers =>
  Object.fromEntries(Object.entries(headers).sort(([first], [second]) => (first < second ? -1 : 1)));

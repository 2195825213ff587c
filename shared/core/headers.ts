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
  for (const name in headers) {
    if (names.has(name))
      return Object.fromEntries(Object.entries(headers).filter(([key]) => !names.has(key)));
  }
  return headers;
}

export function isHeaderValue(value: unknown): value is HeaderValue {
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean') return true;
  if (value === null || value instanceof Uint8Array) return true;
  if (Array.isArray(value)) return value.every(isHeaderValue);
  return isPlainObject(value) && Object.values(value).every(isHeaderValue);
}

/** By name, since a broker may change their order. */
export const inOrder = (headers: Headers): Headers =>
  Object.fromEntries(Object.entries(headers).sort(([first], [second]) => (first < second ? -1 : 1)));

// What both sides of HTTP give to routes, and take from them.
import { ConfigError, DroverError, invalid } from '../../core/errors.ts';
import type { Headers, Message } from '../../core/message.ts';
import type { NamedContent } from '../../formats/named-content.ts';

export type HttpHeaders = Readonly<Record<string, string | string[] | undefined>>;

/** The request that a route is serving. */
export interface HttpRequest {
  readonly method: string;
  /** As it was sent, and so still percent-encoded. */
  readonly path: string;
  /** Empty, or from the `?` on. */
  readonly search: string;
  /** The last value of each name. */
  readonly query: Readonly<Record<string, string | undefined>>;
  readonly params: Readonly<Record<string, string | undefined>>;
  /** What the path's `*` stood for, still percent-encoded. */
  readonly rest: string;
  /** Their names are in small letters. */
  readonly headers: HttpHeaders;
}

export const REQUEST_PROPERTY = 'http';

/** The request that the message came with. It stays in the stage that serves it. */
export function httpRequest({ properties }: Message): HttpRequest {
  const request = properties[REQUEST_PROPERTY] as HttpRequest | undefined;
  if (request) return request;
  throw new ConfigError('The message did not come from an HTTP request, or has been through a queue since');
}

/** A file of a form. It waits on disk, and can be read until the request is answered. */
export interface UploadedFile extends NamedContent {
  /** The form's name for it. */
  readonly field: string;
  /** As the caller states it. */
  readonly contentType: string;
}

/** A multipart form that has arrived whole. */
export interface Form {
  /** A part of the type JSON is parsed. A name that is repeated gives a list. */
  readonly fields: Readonly<Record<string, unknown>>;
  /** They can be read until the request is answered. Their names have no folders. */
  readonly files: readonly UploadedFile[];
}

/** As a route's last body, it sets the status and headers of the answer. */
export class HttpResponse<Body = unknown> {
  readonly status: number;
  readonly headers: HttpHeaders;
  readonly body: Body;

  constructor({ status = 200, headers = {}, body }: { status?: number; headers?: HttpHeaders; body?: Body }) {
    if (!Number.isInteger(status) || status < 200 || status > 599)
      throw new DroverError('DROVER_INVALID', `An HTTP status is from 200 to 599, not ${status}`);
    [this.status, this.headers, this.body] = [status, headers, body as Body];
  }
}

/** A call got an error status, or no answer. It is retried if there was no answer, or the status is 408, 429 or 5xx. */
export class HttpError extends DroverError {
  override name = 'HttpError';
  override readonly retryable: boolean;
  override readonly retryAfter: number | undefined;
  /** Undefined if there was no answer. */
  readonly status: number | undefined;
  readonly headers: HttpHeaders;
  /** Its first 64 KB, read by its content type. */
  readonly body: unknown;

  constructor(
    message: string,
    details: ErrorOptions &
      Partial<Pick<HttpError, 'status' | 'headers' | 'body' | 'retryable' | 'retryAfter'>> = {},
  ) {
    const { status, headers = {}, body, retryAfter } = details;
    super(status === undefined ? 'DROVER_HTTP_FAILED' : `DROVER_HTTP_${status}`, message, details);
    [this.status, this.headers, this.body, this.retryAfter] = [status, headers, body, retryAfter];
    this.retryable =
      details.retryable ?? (status === undefined || status >= 500 || status === 408 || status === 429);
  }
}

const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect|host|http2-settings)$/;
/** They hold credentials, or describe bytes that the route no longer has. */
const NOT_FOR_MESSAGES = /^(authorization|cookie|set-cookie|content-(length|encoding|type)|accept-encoding)$/;

export const headerText = (value: string | string[] | undefined): string => [value ?? []].flat().join(', ');

/** Without those that belong to one connection, and those that only Drover may set. */
export function endToEnd(headers: HttpHeaders): Record<string, string | string[]> {
  const named = headerText(headers.connection)
    .toLowerCase()
    .split(/\s*,\s*/);
  return Object.fromEntries(
    Object.entries(headers).flatMap(([given, value]) => {
      const name = given.toLowerCase();
      const stays =
        value !== undefined && !HOP_BY_HOP.test(name) && !/^drover[_-]/.test(name) && !named.includes(name);
      return stays ? [[name, value]] : [];
    }),
  );
}

export function toMessageHeaders(headers: HttpHeaders): Headers {
  return Object.fromEntries(
    Object.entries(endToEnd(headers)).flatMap(([name, value]) =>
      NOT_FOR_MESSAGES.test(name) ? [] : [[name, headerText(value)]],
    ),
  );
}

/** Text from a message can never begin another header. */
export function checkHeader<Value extends string | string[]>(name: string, value: Value): Value {
  if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name))
    throw invalid(`${JSON.stringify(name)} cannot name an HTTP header`);
  if (/[^\t\x20-\x7e\x80-\xff]/.test(headerText(value)))
    throw invalid(
      `The HTTP header '${name}' cannot hold a line break, or a character beyond Latin-1. Percent-encode it`,
    );
  return value;
}

/** The id is the same on every retry, so a server that knows this header does the work once. */
export const idempotencyKey = (id: string): HttpHeaders => ({ 'idempotency-key': encodeURIComponent(id) });

import { z } from 'zod';
import type { Callback } from '../../../core/context.ts';
import {
  booleanOption,
  callbackOption,
  durationOption,
  listOption,
  numberOption,
  sizeOption,
} from '../../../core/options.ts';

const text = z.string().min(1, 'must not be empty');

export interface Grant {
  readonly token: string;
  /** In seconds. With none, it serves until a call gets 401. */
  readonly expiresIn?: number | undefined;
}

const loginOptions = z.strictObject({
  url: text,
  /** The body, as JSON or as a form. */
  json: z.record(z.string(), z.unknown()).optional(),
  form: z.record(z.string(), z.string()).optional(),
  /** For basic authentication, as OAuth's client credentials are sent. */
  user: text.optional(),
  password: text.optional(),
  /** Finds the token in the answer. The default takes `access_token` or `token`, and `expires_in`. */
  read: callbackOption<(body: Readonly<Record<string, unknown>>) => Grant>().optional(),
});

/** How a server is reached. */
export const transportOptions = z.object({
  /** How long a whole call may take or, where a body is streamed, any pause in it. */
  timeout: durationOption().default(30_000),
  /** The most connections to one server. They are kept alive, and shared by the like endpoints of a process. */
  connections: numberOption(1, 65_535).default(100),
  /** Its URL, with any credentials. The environment's is not used. */
  proxy: z.string().optional(),
  /** The authority to trust, in place of the system's: a file's path, or the PEM itself. */
  ca: z.string().optional(),
  /** The client's certificate: a file's path, or the PEM itself. */
  cert: z.string().optional(),
  /** That certificate's private key, given in the same way. */
  key: z.string().optional(),
  /** Unlocks the key. */
  passphrase: z.string().optional(),
  /** For basic authentication. */
  user: text.optional(),
  /** Goes with `user`. */
  password: text.optional(),
  /** A bearer token. */
  token: text.optional(),
  /**
   * `{ url, json or form, user, password, read }`: gets a bearer token first, and another before that expires or
   * after a 401.
   */
  login: loginOptions.optional(),
});

const methodOption = z
  .string()
  .regex(/^[a-z]+$/i, 'must be a method, such as GET')
  .toUpperCase();

const values = z.record(
  z.string(),
  z.union([z.string(), z.number(), z.boolean(), callbackOption<Callback<unknown, unknown>>()]),
);

/** What a call says besides its body. */
export const callOptions = transportOptions.extend({
  /** Each value is text, an expression or a callback. `undefined` leaves it out. */
  headers: values.default({}),
  /** The message's headers that go with the call. `*` and `?` are wildcards. */
  sendHeaders: listOption().default([]),
  /** Sends the message's `traceparent` and `tracestate`. */
  sendTrace: booleanOption().default(true),
  /** The most that a reply may hold once it is unpacked, unless it is streamed. */
  maxSize: sizeOption().default(64 * 1024 ** 2),
});

export const clientOptions = callOptions.extend({
  /** The default is POST, or GET for a message with no body. GET and HEAD send no body. */
  method: methodOption.optional(),
  /** Added to the URL's own, with values as for `headers`. */
  query: values.default({}),
  /**
   * What a request makes the body: the decoded `body`, a `stream` of its bytes, or a `response` of any status with
   * its raw bytes.
   */
  as: z.enum(['body', 'stream', 'response']).default('body'),
  /** For a gateway: sends the served request's method, `*`, query and headers, and gives the `response`. */
  passThrough: booleanOption().default(false),
});

export type LoginSettings = z.output<typeof loginOptions>;
export type TransportSettings = z.output<typeof transportOptions>;
export type CallSettings = z.output<typeof callOptions>;
export type ClientSettings = z.output<typeof clientOptions>;

/** Text may hold expressions. One that gives `undefined` is left out. */
export type HttpValues<Body> = Readonly<Record<string, string | number | boolean | Callback<Body, unknown>>>;

export interface HttpOptions<Body = unknown> extends Omit<
  z.input<typeof clientOptions>,
  'headers' | 'query'
> {
  readonly headers?: HttpValues<Body>;
  readonly query?: HttpValues<Body>;
}

import { z } from 'zod';
import {
  booleanOption,
  durationOption,
  listOption,
  numberOption,
  sizeOption,
} from '../../../core/options.ts';

/** What every server has. */
export const servingOptions = z.object({
  /** How many requests one replica has at once. One more gets 503, as all do while it stops. */
  concurrency: numberOption(1, 65_535).default(500),
  /** How long the route may take: 30s, or 15m with `later`. Then the caller gets 504. */
  timeout: durationOption().optional(),
  /** How long the request's body may take to arrive, and a streamed answer to leave. */
  transferTimeout: durationOption().default(600_000),
  /** The largest body: 10MB, or 2GB for a form or a stream. */
  maxSize: sizeOption().optional(),
  /** A caller must send it as `Authorization: Bearer TOKEN`. The route does not see it. */
  token: z.string().min(1, 'must not be empty').optional(),
  /** The origins whose pages may call, or `*` for all. A page from any other gets 403. */
  cors: listOption().optional(),
  /** The certificate for `https:`: a file's path, or the PEM itself. */
  cert: z.string().optional(),
  /** Its private key, given in the same way. */
  key: z.string().optional(),
  /** Unlocks the key. */
  passphrase: z.string().optional(),
  /** With it, a caller needs a certificate from this authority. */
  ca: z.string().optional(),
});

export const serverOptions = servingOptions.extend({
  /** One, or a list. The default is any. */
  method: listOption()
    .transform((methods) => methods.map((method) => method.toUpperCase()))
    .refine((methods) => methods.every((method) => /^[A-Z]+$/.test(method)), 'must be methods, such as GET')
    .optional(),
  /** What the body is: the decoded `body`, a multipart `form`, or a `stream` of the bytes, which can be read once. */
  as: z.enum(['body', 'form', 'stream']).default('body'),
  /** Where a form's files wait. The default is the system's temporary folder. */
  spool: z.string().min(1).optional(),
  /** The most files and fields in a form. */
  maxParts: numberOption(1).default(100),
  /** Answers 202 as soon as the broker has the request. The result is then at the URL in `Location`. */
  later: booleanOption().default(false),
  /** How long such a result is kept. */
  keep: durationOption(1000).default(86_400_000),
});

export type ServingSettings = z.output<typeof servingOptions>;
export type ServerSettings = z.output<typeof serverOptions>;
export type HttpServerOptions = z.input<typeof serverOptions>;

import { inspect } from 'node:util';
import { adviceFor, type ErrorCode } from './error-codes.ts';

/** Every error that Drover raises. Its message is for people, and may change. */
export class DroverError extends Error {
  override name = 'DroverError';
  /** The same in every release. A `Reject` or `Unavailable` that you throw may have one of your own. */
  readonly code: ErrorCode | (string & {});
  /** False if trying again cannot help. */
  readonly retryable: boolean = true;
  /** The least wait before another try, in milliseconds, if whoever failed has asked for one. */
  declare readonly retryAfter?: number | undefined;

  constructor(code: DroverError['code'], message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }

  /** What to do about it, if the code is one of Drover's. */
  get advice(): string | undefined {
    return adviceFor(this.code);
  }
}

/** Throw it when trying again cannot help: the message is dead-lettered at once. */
export class Reject extends DroverError {
  override name = 'Reject';
  override readonly retryable = false;

  constructor(message: string, options?: ErrorOptions & { code?: string }) {
    super(options?.code ?? 'DROVER_REJECTED', message, options);
  }
}

export const isRejection = (error: unknown): boolean => error instanceof DroverError && !error.retryable;

export const retryAfterOf = (error: unknown): number =>
  (error instanceof DroverError && error.retryAfter) || 0;

/** A body or header that does not fit its format or schema. */
export function invalid(message: string, cause?: unknown): Reject {
  return new Reject(message, { code: 'DROVER_INVALID', cause });
}

/** Says where in a body a rejection arose, and keeps its code. Any other error stays as it is. */
export function locatedAt(place: string, error: unknown): unknown {
  return error instanceof Reject ? new Reject(`${place}: ${error.message}`, { code: error.code }) : error;
}

/** A message that is past a limit. */
export function tooLarge(message: string): Reject {
  return new Reject(message, { code: 'DROVER_TOO_LARGE' });
}

/** A broker, Redis or another service is away or full. It is not the message's fault, so it uses up no attempt. */
export class Unavailable extends DroverError {
  override name = 'Unavailable';

  constructor(message: string, options?: ErrorOptions & { code?: string }) {
    super(options?.code ?? 'DROVER_UNAVAILABLE', message, options);
  }
}

/** A route, a block or a request took longer than it may. */
export class Timeout extends DroverError {
  override name = 'Timeout';

  constructor(message: string) {
    super('DROVER_TIMEOUT', message);
  }
}

/** A mistake in a route, an option or a setting. It stops the start. */
export class ConfigError extends DroverError {
  override name = 'ConfigError';

  constructor(message: string, options?: ErrorOptions) {
    super('DROVER_CONFIG', message, options);
  }
}

/** Several mistakes, reported together. */
export class ConfigErrors extends ConfigError {
  constructor(
    readonly heading: string,
    readonly problems: readonly string[],
  ) {
    super([`${heading}:`, ...problems].join('\n  - '));
  }
}

const LONGEST_MESSAGE = 1000;

/** To the URL's end, since the value may hold a raw `&`. Not a placeholder, which only names a secret. */
const SECRET_PARAMETER =
  /([?&][\w.-]{0,40}(?:password|passwd|secret|token|api[_-]?key|signature)=)(?!\{\{)[^\s"'\\]+/gi;

/** Ends a text that has been cut short. */
export const CUT = '...';

/** Takes the user name and password out of every URL in the text, and hides a secret in its query. */
export function redact(text: string): string {
  return text.replace(/(?<=[a-z0-9]:\/\/)[^\s/"]*@/gi, '').replace(SECRET_PARAMETER, '$1***');
}

/** Anything thrown, as text that is safe for a log, a header or a terminal: short, with no credentials. */
export function messageOf(error: unknown, mask = (text: string) => text): string {
  const text = redact(mask(describe(error)));
  return text.length > LONGEST_MESSAGE ? text.slice(0, LONGEST_MESSAGE) + CUT : text;
}

function describe(error: unknown): string {
  if (typeof error === 'string') return error;
  // Node reports a host with several addresses as an AggregateError with no message.
  if (error instanceof AggregateError && !error.message) return describe(error.errors[0]);
  // Whatever its type says, a message can be anything.
  const message: unknown = error instanceof Error ? error.message || error.name : error;
  return typeof message === 'string' ? message : inspect(message, { depth: 1, breakLength: Infinity });
}

/** The first lines of an error's stack, without its message. */
export function framesOf(error: unknown): string[] {
  const stack = error instanceof Error && typeof error.stack === 'string' ? redact(error.stack) : '';
  return stack
    .split('\n')
    .filter((line) => line.startsWith('    at '))
    .slice(0, 5);
}

export function codeOf(error: unknown): string | undefined {
  const code = error instanceof Error && 'code' in error ? error.code : undefined;
  return typeof code === 'string' || typeof code === 'number' ? String(code).slice(0, 100) : undefined;
}

/** An outage or a stop, which says nothing about the message. */
export const isInterruption = (error: unknown): boolean =>
  error instanceof Unavailable || codeOf(error) === 'DROVER_STOPPED';

/** For a promise whose failure changes nothing, such as closing what may already be closed. */
export function ignore(): undefined {
  return undefined;
}

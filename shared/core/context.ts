import type { Format } from './format.ts';
import type { MaybePromise } from './maybe-async.ts';
import type { Message } from './message.ts';
import type { Settings } from './settings.ts';

interface LogMethod {
  (text: string): void;
  (fields: object, text: string): void;
}

/** Takes text, or fields and then text. A pino logger fits. In a route, secrets are masked in both. */
export interface Logger {
  readonly debug: LogMethod;
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
  child(fields: Record<string, unknown>): Logger;
}

/** The second argument of every callback. */
export interface Context {
  /** Its lines carry the stage and the message's id. */
  readonly log: Logger;
  /** Aborted on a timeout or a forced stop. Pass it to calls that can be cancelled. */
  readonly signal: AbortSignal;
  /** The fleet's settings, as this process was started with them. */
  readonly settings: Settings;
  /** The route's name. */
  readonly stage: string;
  /** Milliseconds since 1970, on the clock that a test can move. */
  readonly now: () => number;
  /** The open value of a resource that the route `uses`. */
  readonly use: <T>(resource: Resource<T>) => T;
}

/** What a step calls, sync or async. A throw fails the attempt, and a retry calls it again. */
export type Callback<Body, Result> = (
  message: Message<Body>,
  context: Context,
) => Result | PromiseLike<Result>;

export interface ResourceContext extends Pick<Context, 'log' | 'settings'> {
  /** Reads a file in a format. The path may hold placeholders. */
  readonly read: <Out>(path: string, format: Format<never, Out>) => Promise<Out>;
}

/** Something that a stage opens before it is ready and closes after it has drained. */
export interface Resource<T> {
  open(context: ResourceContext): MaybePromise<T>;
  close?(value: T): unknown;
}

/** Declares a lookup table, a pool or a client for `route.uses`. A failure to open it stops the start. */
export function resource<T>(open: Resource<T>['open'], close?: (value: T) => unknown): Resource<T> {
  return Object.freeze({ open, close });
}

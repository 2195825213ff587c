import type { Callback } from '../../core/context.ts';
import { type Duration, requireDuration } from '../../core/duration.ts';
import { ConfigError } from '../../core/errors.ts';
import type { Headers } from '../../core/message.ts';
import { Recorder } from './recorder.ts';

export interface ReplyOptions {
  /** For only this call, from 1. Otherwise it is for every call that has no reply of its own. */
  readonly call?: number;
  readonly headers?: Headers;
  /** On the test's clock. */
  readonly after?: Duration;
}

/** Not `unknown`, which would swallow the callback's types. */
type Value<Result> = unknown extends Result
  ? string | number | bigint | boolean | object | null | undefined
  : Result;

export interface Reply extends Omit<ReplyOptions, 'after'> {
  readonly value: unknown;
  readonly after: number;
}

/** Stands in for an endpoint, whose real call is skipped. */
export class Mock<Body = unknown, Result = unknown> extends Recorder<Body> {
  /** How often it has stood in. */
  calls = 0;
  private readonly replies = new Map<number | undefined, Reply>();

  /** With a value, or a callback's result. An error is thrown, also from a `to`. */
  reply(
    value: Value<Result> | Error | Callback<Body, Result | Error>,
    { after = 0, ...options }: ReplyOptions = {},
  ): this {
    const { call } = options;
    if (call !== undefined && !(Number.isSafeInteger(call) && call >= 1))
      throw new ConfigError('Calls count from 1');
    this.replies.set(call, { ...options, value, after: requireDuration(after) });
    return this;
  }

  /** Its replies stay, and its calls count from 1 again. */
  override reset(): this {
    this.calls = 0;
    return super.reset();
  }

  /** @internal */
  replyFor(call: number): Reply | undefined {
    return this.replies.get(call) ?? this.replies.get(undefined);
  }
}

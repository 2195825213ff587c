import { z } from 'zod';
import { NO_BATCHES } from '../../core/batch-stack.ts';
import { type Clock, sleep, sleepUnless } from '../../core/clock.ts';
import type { Answer, Output } from '../../core/endpoint.ts';
import { ConfigError, DroverError, ignore, Reject, Unavailable } from '../../core/errors.ts';
import type { Life } from '../../core/exchange.ts';
import { deferred } from '../../core/maybe-async.ts';
import { EMPTY } from '../../core/message.ts';
import { durationOption, parseOptions } from '../../core/options.ts';
import {
  type Caller,
  type Calling,
  DEFAULT_TIMEOUT,
  type Failure,
  type Holder,
  type Work,
} from '../../core/work.ts';
import type { Scheme } from '../scheme.ts';
import { localName } from '../uri.ts';
import { type Call, Receiver } from './receivers.ts';

const DEEPEST = 100;
const noOptions = z.object({});
const callOptions = z.object({
  /** The default is that of the caller's own unit. */
  timeout: durationOption().optional(),
});

/** One call of a subroutine, through all its attempts. Its caller still holds the message, so a failure is only passed back. */
class CallWork implements Work, Caller, Calling {
  readonly kind = 'message';
  readonly keptIn = 'the care of its caller';
  readonly caller = this;
  readonly call = this;
  readonly ignoresResult;
  readonly from;
  readonly answered = deferred<Answer>();
  readonly id;
  readonly headers;
  readonly properties;
  readonly batches;
  readonly contentType;
  readonly original;
  readonly timeout;
  readonly depth;
  attempt = 1;
  /** Set when it is to run again. */
  retryAfter: number | undefined;
  /** Why what it left running failed, after it had answered. */
  lateFailure: Error | undefined;
  private succeeded = false;

  constructor(
    private readonly output: Output,
    { purpose, from, timeout }: Call,
  ) {
    this.from = from;
    this.ignoresResult = purpose === 'to';
    ({ id: this.id, contentType: this.contentType, original: this.original } = output);
    ({ headers: this.headers, properties: this.properties } = output.message);
    this.batches = output.batches ?? NO_BATCHES;
    this.timeout = timeout ?? from?.unit.timeout ?? DEFAULT_TIMEOUT;
    this.depth = (from?.unit.depth ?? 0) + 1;
  }

  get root(): Holder | undefined {
    return this.from?.unit.root;
  }

  get revoked(): AbortSignal | undefined {
    return this.life?.context.signal;
  }

  get lost(): boolean {
    return this.life?.live === false;
  }

  /** Once it has answered, only its taps are left, which outlive the caller's block. */
  private get life(): Life | undefined {
    return this.succeeded ? this.from?.unit : this.from;
  }

  partHandedOn(): void {
    if (this.from) this.from.batches = NO_BATCHES;
  }

  body(): unknown {
    return this.output.message.body;
  }

  answer({ message }: { message: Answer }): Promise<void> {
    this.succeeded = true;
    this.answered.resolve(message);
    return Promise.resolve();
  }

  answerNothing(): Promise<void> {
    return this.answer({ message: { body: undefined, headers: EMPTY } });
  }

  answerError(_: string, error: unknown): Promise<void> {
    this.answered.reject(error);
    return Promise.resolve();
  }

  complete(): void {
    // It has answered.
  }

  postpone(delay: number, attempt: number): Promise<void> {
    [this.retryAfter, this.attempt] = [delay, attempt];
    return Promise.resolve();
  }

  bury({ code, error }: Failure, announce: () => Promise<void>): Promise<void> {
    this.fail(code === 'DROVER_UNAVAILABLE' ? new Unavailable(error) : new DroverError(code, error), true);
    return announce();
  }

  release(): void {
    const reason = this.lost
      ? (this.revoked?.reason as Error)
      : new Unavailable('The subroutine was stopped');
    this.fail(reason, false);
  }

  private fail(error: Error, announced: boolean): void {
    if (this.succeeded) this.lateFailure = error;
    else if (!announced) this.answered.reject(error);
  }
}

class DirectSource extends Receiver {
  /** Its callers are bounded. */
  readonly concurrency = Infinity;

  constructor(
    name: string,
    private readonly clock: Clock,
  ) {
    super(name);
  }

  /** A route goes on at the answer. The subroutine's wire taps hold up only that route's acknowledgement. */
  async receive(output: Output, asked: Call): Promise<Answer> {
    const { from } = asked;
    const call = new CallWork(output, asked);
    if (call.depth > DEEPEST)
      throw new Reject(`Subroutines may call each other ${DEEPEST} deep at most`, {
        code: 'DROVER_TOO_LARGE',
      });
    const over = this.attend(call);
    this.tasks.add(over.catch(ignore));
    if (!from) return (await Promise.all([call.answered.promise, over]))[0];
    const { step } = from;
    const answer = await from.unit.idleUntil(call.answered.promise);
    from.hold(step, over);
    return answer;
  }

  private async attend(call: CallWork): Promise<void> {
    do {
      call.retryAfter = undefined;
      await this.intake?.run(call);
    } while (await this.waitedForRetry(call));
    if (call.lateFailure) throw call.lateFailure;
  }

  private async waitedForRetry({ retryAfter, revoked }: CallWork): Promise<boolean> {
    if (retryAfter === undefined) return false;
    await (revoked
      ? sleepUnless(this.clock, retryAfter, revoked).catch(ignore)
      : sleep(this.clock, retryAfter));
    return true;
  }
}

/** A subroutine. It runs in its caller's process, with no format between them, and its errors are its caller's. */
export const directScheme: Scheme = {
  source(location, { receivers, clock }) {
    parseOptions(noOptions, location.options(), location.label);
    return receivers.add(new DirectSource(localName(location), clock));
  },

  target(location, { receivers }, _, purpose) {
    const { timeout } = parseOptions(callOptions, location.options(), location.label);
    if (purpose === 'forward') throw new ConfigError(`${location.label} is a subroutine. Use request`);
    return receivers.targetFor(localName(location), purpose, timeout);
  },
};

import { z } from 'zod';
import { NO_BATCHES } from '../../core/batch-stack.ts';
import { type Clock, sleep, sleepUnless } from '../../core/clock.ts';
import type { Answer, Output } from '../../core/endpoint.ts';
import { ConfigError, ignore, tooLarge, Unavailable } from '../../core/errors.ts';
import type { Calling } from '../../core/exchange.ts';
import { deferred } from '../../core/maybe-async.ts';
import { EMPTY } from '../../core/message.ts';
import { durationOption, parseOptions } from '../../core/options.ts';
import { type Caller, DEFAULT_TIMEOUT, type Failure, type Work } from '../../core/work.ts';
import type { Scheme } from '../scheme.ts';
import { localName } from '../uri.ts';
import { type Call, Receiver } from './receivers.ts';

const DEEPEST = 100;
const noOptions = z.object({});
export const callOptions = z.object({
  /** How long one call may take. The default is what the caller's own unit has. */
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
  /** Why its onCompletion failed after it had answered, or a tap that no route holds for it. */
  lateFailure: { error: unknown } | undefined;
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
    this.depth = (from?.depth ?? 0) + 1;
  }

  get revoked(): AbortSignal | undefined {
    return this.from?.context.signal;
  }

  get lost(): boolean {
    return this.from?.live === false;
  }

  body(): unknown {
    return this.output.message.body;
  }

  answer({ message }: { message: Answer }): void {
    this.succeeded = true;
    this.answered.resolve(message);
  }

  answerNothing(): void {
    this.answer({ message: { body: undefined, headers: EMPTY } });
  }

  answerError(_: string, error: unknown): Promise<void> {
    this.fail(error);
    return Promise.resolve();
  }

  complete(): void {
    // It has answered.
  }

  postpone(delay: number, attempt: number): Promise<void> {
    [this.retryAfter, this.attempt] = [delay, attempt];
    return Promise.resolve();
  }

  bury(_: Failure, announce: () => Promise<void>): Promise<void> {
    return announce();
  }

  release(): void {
    this.fail(this.lost ? this.revoked?.reason : new Unavailable('The subroutine was stopped'));
  }

  /** After the answer, the failure goes to whoever waits for the call to be over. */
  fail(error: unknown): void {
    if (this.succeeded) this.lateFailure = { error };
    else this.answered.reject(error);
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

  /** A route goes on at the answer. What the subroutine does after that holds up only the route's acknowledgement. */
  receive(output: Output, asked: Call): Promise<Answer> {
    const call = new CallWork(output, asked);
    if (call.depth > DEEPEST)
      return Promise.reject(tooLarge(`Subroutines may call each other ${DEEPEST} deep at most`));
    const running = this.intake?.run(call);
    // Only a success or a stop can end a run without a wait, and either has settled the answer.
    return running ? this.follow(call, running) : call.answered.promise;
  }

  private async follow(call: CallWork, running: Promise<void>): Promise<Answer> {
    const { from } = call;
    const over = this.attend(call, running);
    this.tasks.add(over.catch(ignore));
    if (!from) return (await Promise.all([call.answered.promise, over]))[0];
    const { step } = from;
    const answer = await from.unit.idleUntil(call.answered.promise);
    from.hold(step, over);
    return answer;
  }

  private async attend(call: CallWork, firstRun: Promise<void>): Promise<void> {
    await firstRun;
    while (await this.waitedForRetry(call)) {
      call.retryAfter = undefined;
      await this.intake?.run(call);
    }
    if (call.lateFailure) throw call.lateFailure.error;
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

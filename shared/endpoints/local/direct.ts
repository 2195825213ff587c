import { z } from 'zod';
import { NO_BATCHES } from '../../core/batch-stack.ts';
import { type Clock, sleep, sleepUnless } from '../../core/clock.ts';
import type { Answer, Output, Purpose } from '../../core/endpoint.ts';
import { ConfigError, DroverError, ignore, Reject, Unavailable } from '../../core/errors.ts';
import type { Exchange } from '../../core/exchange.ts';
import { deferred } from '../../core/maybe-async.ts';
import { EMPTY } from '../../core/message.ts';
import { parseOptions } from '../../core/options.ts';
import { type Caller, DEFAULT_TIMEOUT, type Failure, type Work } from '../../core/work.ts';
import type { Scheme } from '../scheme.ts';
import { localName } from '../uri.ts';
import { Receiver } from './receivers.ts';

const DEEPEST = 100;
const noOptions = z.object({});

/** One call of a subroutine, through all its attempts. Its caller still holds the message, so a failure is only passed back. */
class Call implements Work, Caller {
  readonly kind = 'message';
  readonly keptIn = 'the care of its caller';
  readonly caller = this;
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
    readonly ignoresResult: boolean,
    private readonly from: Exchange | undefined,
  ) {
    ({ id: this.id, contentType: this.contentType, original: this.original } = output);
    ({ headers: this.headers, properties: this.properties } = output.message);
    this.batches = output.batches ?? NO_BATCHES;
    this.timeout = from?.unit.timeout ?? DEFAULT_TIMEOUT;
    this.depth = (from?.unit.depth ?? 0) + 1;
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
  async receive(output: Output, purpose: Purpose, from: Exchange | undefined): Promise<Answer> {
    const call = new Call(output, purpose === 'to', from);
    if (call.depth > DEEPEST)
      throw new Reject(`Subroutines may call each other ${DEEPEST} deep at most`, {
        code: 'DROVER_TOO_LARGE',
      });
    const over = this.attend(call);
    this.tasks.add(over.catch(ignore));
    if (!from) return (await Promise.all([call.answered.promise, over]))[0];
    from.hold(from.step, over);
    return from.unit.idleUntil(call.answered.promise);
  }

  private async attend(call: Call): Promise<void> {
    do {
      call.retryAfter = undefined;
      await this.intake?.run(call);
    } while (await this.waitedForRetry(call));
    if (call.lateFailure) throw call.lateFailure;
  }

  private async waitedForRetry({ retryAfter, revoked }: Call): Promise<boolean> {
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
    parseOptions(noOptions, location.options(), location.label);
    if (purpose === 'forward') throw new ConfigError(`${location.label} is a subroutine. Use request`);
    return receivers.targetFor(localName(location), purpose);
  },
};

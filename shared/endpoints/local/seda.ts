import { inspect } from 'node:util';
import { z } from 'zod';
import { type Clock, within } from '../../core/clock.ts';
import type { Answer, Output } from '../../core/endpoint.ts';
import { ConfigError, Reject, Unavailable } from '../../core/errors.ts';
import { EMPTY } from '../../core/message.ts';
import { durationOption, numberOption, parseOptions } from '../../core/options.ts';
import { Semaphore } from '../../core/semaphore.ts';
import { SideWork } from '../../core/side-work.ts';
import { copyOf } from '../../core/values.ts';
import { DEFAULT_TIMEOUT, type Failure, type SideQueue } from '../../core/work.ts';
import type { Scheme } from '../scheme.ts';
import { localName } from '../uri.ts';
import { type Call, Receiver } from './receivers.ts';

export const sedaOptions = z.object({
  /** How many messages it holds, those that are running included. Then a sender waits. */
  size: numberOption(1, 1_000_000).default(1000),
  /** How many messages run at once. */
  concurrency: numberOption(1, 65_535).default(1),
  /** How long one run of the route may take. */
  timeout: durationOption().default(DEFAULT_TIMEOUT),
});

const LONGEST_WAIT_FOR_ROOM = 30_000;

/** It is nowhere else, so what cannot be stored as it is, is kept as a description. */
class SedaWork extends SideWork {
  /** A stop that cannot wait for it leaves it with the broker. */
  override release(): Promise<void> {
    return this.postpone(0, this.attempt).catch((error: unknown) => {
      const failure = {
        stage: '',
        step: 'from',
        error: 'The worker stopped',
        code: 'DROVER_STOPPED',
        attempts: 0,
      };
      return this.buryDescription(error, failure);
    });
  }

  override bury(failure: Failure, announce: () => Promise<void>): Promise<void> {
    return super.bury(failure, announce).catch((error: unknown) => this.buryDescription(error, failure));
  }

  private buryDescription(problem: unknown, failure: Failure): Promise<void> {
    if (!(problem instanceof Reject)) throw problem;
    const message = { ...this.message, headers: EMPTY, body: inspect(this.message, { depth: 6 }) };
    return this.queue.bury(
      { id: this.id, message },
      { ...failure, error: `${failure.error}. ${problem.message}` },
    );
  }
}

class SedaSource extends Receiver {
  readonly concurrency: number;
  readonly timeout: number;
  private readonly room: Semaphore;

  constructor(
    name: string,
    private readonly options: z.output<typeof sedaOptions>,
    private readonly queue: SideQueue,
    private readonly clock: Clock,
  ) {
    super(name);
    ({ concurrency: this.concurrency, timeout: this.timeout } = options);
    this.room = new Semaphore(options.size);
  }

  async receive({ id, message }: Output, { from }: Call): Promise<Answer> {
    const free = (): void => this.room.release();
    const full = this.room.acquire();
    const waiting = full && within(this.clock, LONGEST_WAIT_FOR_ROOM, full);
    if (waiting && !(await (from?.unit.idleUntil(waiting) ?? waiting))) {
      void full.then(free);
      throw new Unavailable(`'${this.name}' is full, with ${this.options.size} messages`);
    }
    const holder = { live: true, timeout: this.options.timeout };
    const work = new SedaWork('message', { ...message, id, body: copyOf(message.body) }, this.queue, holder);
    this.tasks.add(
      Promise.resolve().then(() => this.intake?.run(work)),
      free,
    );
    return { body: undefined, headers: EMPTY };
  }
}

/** A queue in the process's memory. Only what fails there goes to the broker. */
export const sedaScheme: Scheme = {
  borrowsQueue: () => true,
  async source(location, services) {
    const options = parseOptions(sedaOptions, location.options(), location.label);
    const queue = await services.failedInputs(options);
    return services.receivers.add(new SedaSource(localName(location), options, queue, services.clock));
  },

  target(location, { receivers }, _, purpose) {
    // So that one URI can serve both ends. The reader's options are the ones that count.
    parseOptions(sedaOptions, location.options(), location.label);
    if (purpose !== 'to') throw new ConfigError(`${location.label} takes no requests. Use direct:`);
    return receivers.targetFor(localName(location), purpose);
  },
};

import { z } from 'zod';
import { type Clock, within } from '../../core/clock.ts';
import type { Answer, Output } from '../../core/endpoint.ts';
import { ConfigError, Unavailable } from '../../core/errors.ts';
import type { Exchange } from '../../core/exchange.ts';
import { EMPTY } from '../../core/message.ts';
import { durationOption, numberOption, parseOptions } from '../../core/options.ts';
import { Semaphore } from '../../core/semaphore.ts';
import { SideWork } from '../../core/side-work.ts';
import { DEFAULT_TIMEOUT, type SideQueue } from '../../core/work.ts';
import type { Scheme } from '../scheme.ts';
import { localName } from '../uri.ts';
import { Receiver } from './receivers.ts';

const sedaOptions = z.object({
  /** How many messages it holds, those that are running included. Then a sender waits. */
  size: numberOption(1, 1_000_000).default(1000),
  /** How many messages run at once. */
  concurrency: numberOption(1, 65_535).default(1),
  /** How long one run of the route may take. */
  timeout: durationOption().default(DEFAULT_TIMEOUT),
});

const LONGEST_WAIT_FOR_ROOM = 30_000;

class SedaWork extends SideWork {
  /** A stop that cannot wait for it leaves it with the broker. */
  override release(): Promise<void> {
    return this.postpone(0, this.attempt);
  }
}

class SedaSource extends Receiver {
  readonly concurrency: number;
  private readonly room: Semaphore;

  constructor(
    name: string,
    private readonly options: z.output<typeof sedaOptions>,
    private readonly queue: SideQueue,
    private readonly clock: Clock,
  ) {
    super(name);
    this.concurrency = options.concurrency;
    this.room = new Semaphore(options.size);
  }

  async receive({ id, message }: Output, _: unknown, from: Exchange | undefined): Promise<Answer> {
    const free = (): void => this.room.release();
    const full = this.room.acquire();
    const waiting = full && within(this.clock, LONGEST_WAIT_FOR_ROOM, full);
    if (waiting && !(await (from?.unit.idleUntil(waiting) ?? waiting))) {
      void full.then(free);
      throw new Unavailable(`'${this.name}' is full, with ${this.options.size} messages`);
    }
    const holder = { live: true, timeout: this.options.timeout };
    const work = new SedaWork('message', { ...message, id }, this.queue, holder);
    this.tasks.add(
      Promise.resolve().then(() => this.intake?.run(work)),
      free,
    );
    return { body: undefined, headers: EMPTY };
  }
}

/** A queue in the process's memory. Only what fails there goes to the broker. */
export const sedaScheme: Scheme = {
  async source(location, services) {
    const options = parseOptions(sedaOptions, location.options(), location.label);
    const queue = await services.failedInputs(options.concurrency);
    return services.receivers.add(new SedaSource(localName(location), options, queue, services.clock));
  },

  target(location, { receivers }, _, purpose) {
    // So that one URI can serve both ends. The reader's options are the ones that count.
    parseOptions(sedaOptions, location.options(), location.label);
    if (purpose !== 'to') throw new ConfigError(`${location.label} takes no requests. Use direct:`);
    return receivers.targetFor(localName(location), purpose);
  },
};

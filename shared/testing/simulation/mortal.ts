import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Broker, Delivery } from '../../brokers/broker.ts';
import type { Clock } from '../../core/clock.ts';
import type { Logger } from '../../core/context.ts';
import { ignore } from '../../core/errors.ts';
import type { Processor } from '../../core/exchange.ts';
import type { Work } from '../../core/work.ts';
import type { Servers } from '../../fleet/servers.ts';
import type { Instruments } from '../../worker/environment.ts';
import type { Faults } from './faults.ts';

type Method = (...args: never[]) => unknown;
type Around = (name: string, args: unknown[], call: () => unknown) => unknown;

/** The object, with every method called through `around`. */
function wrapped<T extends object>(object: T, around: Around): T {
  return new Proxy(object, {
    get(_, name) {
      const value = object[name as keyof T];
      if (typeof value !== 'function' || typeof name !== 'string') return value;
      return (...args: never[]) => around(name, args, () => (value as Method).apply(object, args));
    },
  });
}

/** What a dead process gets for everything that it asks. */
const never = (): Promise<never> => new Promise(ignore);

const SETTLINGS: Record<string, string> = {
  complete: 'acknowledges ID',
  postpone: 'puts ID off for a retry',
  bury: 'dead-letters ID',
};

/** The store's calls that a message causes. The others are made by the clock, and change nothing that a crash could cut in two. */
const STATE_CHANGES = new Set(
  'add endAll open seal abandon report finish park postpone release write'.split(' '),
);

export interface MortalSetup {
  readonly faults: Faults;
  /** Keeps a delivery or a send until nothing else moves. */
  holdBack(release: () => void): void;
  /** The ids of the units that the process is running. */
  running(): string[];
  /** Absent for the test's own process, which never crashes. */
  readonly onCrash?: (() => void) | undefined;
}

/** One life of a simulated process. A crash is as a SIGKILL: from that moment it does nothing, and gives nothing back. */
export class Mortal {
  dead = false;
  private readonly brokers: Broker[] = [];

  constructor(
    private readonly name: string,
    private readonly setup: MortalSetup,
  ) {}

  clock(clock: Clock): Clock {
    return {
      now: () => clock.now(),
      after: (wait, callback) => clock.after(wait, () => this.dead || callback()),
    };
  }

  log(log: Logger): Logger {
    return wrapped(log, (name, _, call) =>
      name === 'child' ? this.log(call() as Logger) : this.dead || call(),
    );
  }

  servers(servers: Servers): Servers {
    return {
      ...servers,
      connectBroker: async (options, name) => this.broker(await servers.connectBroker(options, name)),
      connectStore: async (namespace, options) =>
        wrapped(await servers.connectStore(namespace, options), (kind, _, open) =>
          kind === 'close' ? open() : this.state(kind, open() as object),
        ),
    };
  }

  instruments(others: Instruments): Instruments {
    return {
      ...others,
      step:
        (stage) =>
        (step, processor, ...rest) => {
          const inner = others.step?.(stage)(step, processor, ...rest) ?? processor;
          const moment = `before step ${step.id}${stage === this.name ? '' : ` of ${stage}`}, for ID`;
          const guarded: Processor = (exchange) =>
            this.survives(moment, exchange.unit.id) ? inner(exchange) : never();
          // A seda: route is as slow as it may be, so that its sender has been acknowledged when it crashes.
          return (exchange) =>
            stage === this.name || exchange.unit.call
              ? guarded(exchange)
              : nextTurn().then(() => guarded(exchange));
        },
      work: (work) => this.work(work),
    };
  }

  /** False if it is dead, or dies here. */
  survives(moment: string, id?: string): boolean {
    const { faults, onCrash } = this.setup;
    if (this.dead || !onCrash) return !this.dead;
    if (!faults.strikes('crash', `${this.name} crashes ${moment}`, id, () => this.setup.running()))
      return true;
    this.dead = true;
    for (const broker of this.brokers) void broker.close();
    onCrash();
    return false;
  }

  private work(work: Work): Work {
    return wrapped(work, (name, _, call) => {
      const settling = SETTLINGS[name];
      if (!(settling ? this.survives(`before it ${settling}`, work.id) : !this.dead)) return never();
      if (settling) this.setup.faults.note(`${this.name} ${settling}`, work.id);
      return call();
    });
  }

  private state(kind: string, store: object): object {
    return wrapped(store, (name, _, call) => {
      if (name === 'watch') return call();
      const changes = STATE_CHANGES.has(name) || (name === 'claim' && kind === 'marks');
      return (changes ? this.survives(`before it writes to its ${kind} (${name})`) : !this.dead)
        ? call()
        : never();
    });
  }

  private broker(broker: Broker): Broker {
    this.brokers.push(broker);
    return wrapped(broker, (name, args, call) => {
      if (name === 'listenForReplies' || name === 'browse') return call();
      if (name === 'send') return this.send(broker, ...(args as Parameters<Broker['send']>));
      if (!(name === 'reply' ? this.survives('before it replies') : !this.dead)) return never();
      return name === 'consume' ? this.consume(broker, ...(args as Parameters<Broker['consume']>)) : call();
    });
  }

  private async send(broker: Broker, ...args: Parameters<Broker['send']>): Promise<void> {
    const [{ name }, { id = '' }] = args;
    if (!this.survives(`before it sends ID to ${name}`, id)) return never();
    await broker.send(...args);
    const { faults } = this.setup;
    // Drover's own copies are only ever repeated by a crash.
    if (/\.(dead|suspect)$/.test(name)) return;
    const again = (): Promise<void> => broker.send(...args).catch(ignore);
    if (faults.strikes('duplicate', `${name} gets ID twice`, id)) await again();
    if (faults.strikes('duplicate', `${name} gets ID again, later`, id))
      this.setup.holdBack(() => void again());
  }

  private consume(broker: Broker, ...[queue, prefetch, deliver]: Parameters<Broker['consume']>) {
    return broker.consume(queue, prefetch, (given) => {
      const { id = '' } = given.message;
      const delivery = wrapped<Delivery>(given, (name, _, call) =>
        name !== 'ackAndWait' || this.survives('before it lets the first copy of ID go', id)
          ? call()
          : never(),
      );
      const hand = (): void => {
        if (!this.dead) deliver(delivery);
      };
      // A concurrency of 1 is a promise of order.
      const late =
        prefetch > 1 &&
        this.setup.faults.strikes('reorder', `${queue.name} delivers ID after the others`, id);
      if (late) this.setup.holdBack(hand);
      else hand();
    });
  }
}

import type { Answer, Output, Purpose } from '../../core/endpoint.ts';
import { ConfigError } from '../../core/errors.ts';
import type { Exchange, Target } from '../../core/exchange.ts';
import { suggest } from '../../core/options.ts';
import { TaskGroup } from '../../core/task-group.ts';
import type { Intake, Source } from '../../core/work.ts';

export interface Call {
  readonly purpose: Purpose;
  /** Absent when the sender is outside any route. */
  readonly from: Exchange | undefined;
  readonly timeout: number | undefined;
}

/** The source of a route that is called from inside the process. It takes calls for as long as the process runs. */
export abstract class Receiver implements Source {
  abstract readonly concurrency: number;
  protected readonly tasks = new TaskGroup();
  protected intake: Intake | undefined;

  /** `name` is its URI, with no options. */
  constructor(readonly name: string) {}

  get ready(): boolean {
    return this.intake !== undefined;
  }

  get empty(): boolean {
    return this.tasks.size === 0;
  }

  start(intake: Intake): void {
    this.intake = intake;
  }

  stop(): Promise<void> {
    return this.tasks.join();
  }

  abstract receive(output: Output, call: Call): Promise<Answer>;
}

/** The `direct:` and `seda:` routes of one process. */
export class Receivers {
  private readonly open = new Map<string, Receiver>();

  /** `known` has the names of all the fleet's. */
  constructor(private readonly known: readonly string[]) {}

  add<Kind extends Receiver>(receiver: Kind): Kind {
    this.open.set(receiver.name, receiver);
    return receiver;
  }

  /** The route is looked up at each call, so routes may call each other in any order. */
  targetFor(name: string, purpose: Purpose, timeout?: number): Target {
    if (!this.known.includes(name))
      throw new ConfigError(`No route of the fleet reads '${name}'. ${suggest(name, this.known)}`);
    const call = (output: Output, _: unknown, from?: Exchange): Promise<Answer> => {
      const receiver = this.open.get(name);
      return receiver?.ready
        ? receiver.receive(output, { purpose, from, timeout })
        : Promise.reject(new ConfigError(`The route that reads '${name}' does not run in this process`));
    };
    return { send: call, request: call };
  }

  /** Resolves when none of these has work, though each may give another more. */
  async emptied(names: readonly string[]): Promise<void> {
    const all = names.flatMap((name) => this.open.get(name) ?? []);
    while (!all.every(({ empty }) => empty)) await Promise.all(all.map((receiver) => receiver.stop()));
  }
}

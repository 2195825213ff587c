import { type Duration, formatDuration, requireDuration } from '../core/duration.ts';
import { ConfigError } from '../core/errors.ts';
import type { Untyped } from '../core/message.ts';
import { hasCompleted, hasFailed, isDone, type Journal, type Run } from './journal.ts';
import { describeTest, equal, type MessageTest, passes, type Surroundings } from './message-test.ts';
import type { Records } from './mocks/recorder.ts';
import { failure, show } from './report.ts';
import { labelOf, type Spelling, type UriPattern } from './uri-match.ts';

export interface NotifySetup extends Surroundings {
  readonly journal: Journal;
  spelling(): Spelling;
  /** The names of the routes that read an endpoint, or have a name. It throws if there are none. */
  routesFrom(pattern: UriPattern): string[];
  routesNamed(pattern: string): string[];
  /** Throws if no route can send there. */
  checkReach(label: string, pattern: UriPattern): void;
  /** Resolves when the fleet is idle, or early once `enough` holds. */
  idle(enough?: () => Promise<boolean>): Promise<void>;
  advance(duration: number, until: () => boolean): Promise<void>;
  /** What else a reader of a failure should know. */
  hints(): string[];
}

interface Finding {
  readonly holds: boolean;
  readonly text: string;
}

/**
 * `lasting`: once it holds it always will. `settling`: it is judged when the fleet is idle. `limiting`: it says that
 * something has not happened, so it is judged when the whole time has passed.
 */
const NATURES = ['lasting', 'settling', 'limiting'] as const;
type Nature = (typeof NATURES)[number];

/** Something that the fleet may have done. It counts from the start of the test. */
export class Condition {
  /** @internal */
  constructor(
    private readonly setup: NotifySetup,
    private readonly find: () => Finding,
    private readonly nature: Nature,
  ) {}

  /** Holds when both do. */
  and(other: Condition): Condition {
    return this.joined(other, 'and', (first, second) => first && second);
  }

  /** Holds when either does. */
  or(other: Condition): Condition {
    return this.joined(other, 'or', (first, second) => first || second);
  }

  /** Holds if this has not happened by the end of the wait. */
  not(): Condition {
    const find = (): Finding => {
      const { holds, text } = this.find();
      return { holds: !holds, text: `not (${text})` };
    };
    return new Condition(this.setup, find, 'limiting');
  }

  /** Whether it holds by the time that the fleet is idle. With `within`, the clock moves until it does, by that much at most; for `not` and `exactly`, by all of it. */
  async matches({ within = 0 }: { readonly within?: Duration } = {}): Promise<boolean> {
    const holds = (): boolean => this.find().holds;
    const duration = requireDuration(within);
    // A fault in the condition shows now, even if nothing ever runs.
    holds();
    if (duration > 0) await this.setup.advance(duration, () => this.nature !== 'limiting' && holds());
    await this.setup.idle(this.nature === 'lasting' ? () => Promise.resolve(holds()) : undefined);
    return holds();
  }

  /** As `matches`, but it fails the test, and says what happened instead. */
  async wait(options: { readonly within?: Duration } = {}): Promise<void> {
    if (await this.matches(options)) return;
    const when = options.within
      ? `After ${formatDuration(requireDuration(options.within))}`
      : 'The fleet is idle, and';
    throw failure([`${when} this does not hold: ${this.find().text}`, ...this.setup.hints()].join('\n'));
  }

  private joined(
    other: Condition,
    word: string,
    join: (first: boolean, second: boolean) => boolean,
  ): Condition {
    const find = (): Finding => {
      const [first, second] = [this.find(), other.find()];
      return { holds: join(first.holds, second.holds), text: `(${first.text}) ${word} (${second.text})` };
    };
    return new Condition(
      this.setup,
      find,
      NATURES.findLast((each) => each === this.nature || each === other.nature) ?? this.nature,
    );
  }
}

interface Narrowing {
  readonly text: string;
  /** It is made at each look, since the fleet may not have been started before. */
  test(): (run: Run) => boolean;
}

export interface CountOptions {
  /** No more than that, once the fleet is idle. */
  readonly exactly?: boolean;
}

/** Chooses which messages count, and then what must have become of them. A message counts once, whatever its retries. */
export class Notify<Body = Untyped> {
  /** @internal */
  constructor(
    private readonly setup: NotifySetup,
    private readonly narrowings: readonly Narrowing[] = [],
    private readonly kind: Run['kind'] = 'input',
  ) {}

  /** Those that a route has read from a matching endpoint. */
  from(pattern: UriPattern): Notify<Body> {
    return this.inRoutes(`from ${labelOf(pattern)}`, () => this.setup.routesFrom(pattern));
  }

  /** `*` and `?` are wildcards. */
  fromRoute(name: string): Notify<Body> {
    return this.inRoutes(`in ${name}`, () => this.setup.routesNamed(name));
  }

  /** By the message as it came. */
  filter(test: MessageTest<Body>): Notify<Body> {
    return this.narrowed(`with ${describeTest(test)}`, () => (run) => this.passes(test, run));
  }

  /** Those for which the route has sent to a matching endpoint. */
  wereSentTo(pattern: UriPattern): Notify<Body> {
    return this.narrowed(`sent to ${labelOf(pattern)}`, () => {
      this.setup.checkReach(`wereSentTo(${labelOf(pattern)})`, pattern);
      const matches = this.setup.spelling().matcher(pattern);
      return ({ sentTo }) => sentTo.some(matches);
    });
  }

  /** Counts the parts of splits, or the groups that come out, in place of the routes' inputs. */
  of(units: 'parts' | 'groups'): Notify<Body> {
    return new Notify(this.setup, this.narrowings, units === 'parts' ? 'part' : 'group');
  }

  /** A route has begun on this many. */
  whenReceived(count: number, options?: CountOptions): Condition {
    return this.counting('received', count, () => true, options);
  }

  /** Completed or failed. */
  whenDone(count: number, options?: CountOptions): Condition {
    return this.counting('done', count, isDone, options);
  }

  /** Those that were filtered out or handled count too. */
  whenCompleted(count: number, options?: CountOptions): Condition {
    return this.counting('completed', count, hasCompleted, options);
  }

  /** For good: dead-lettered, answered with an error, or expired. */
  whenFailed(count: number, options?: CountOptions): Condition {
    return this.counting('failed', count, hasFailed, options);
  }

  /** A message that passes the test is done. */
  whenAnyDoneMatches(test: MessageTest<Body>): Condition {
    return this.filter(test).whenDone(1);
  }

  /** Messages that came with these bodies are done, in this order. Others may be too. */
  whenBodiesDone(...bodies: Body[]): Condition {
    const find = (): Finding => {
      const done = this.among(this.setup.journal.done).map(({ message }) => message.body);
      const matched = done.reduce<number>(
        (at, body) => at + Number(at < bodies.length && equal(bodies[at], body)),
        0,
      );
      return {
        holds: matched === bodies.length,
        text: `${show(bodies)} done${this.scope}; there are ${show(done)}`,
      };
    };
    return new Condition(this.setup, find, 'lasting');
  }

  /** All that is expected of a mock or a spy holds. */
  whenSatisfied(mock: Records): Condition {
    const find = (): Finding => {
      if (mock.audit.isEmpty()) throw new ConfigError(`${mock.label} has no expectation to wait for`);
      const problems = mock.audit.problems(false);
      return { holds: problems.length === 0, text: problems.join('\n') || `${mock.label} is satisfied` };
    };
    return new Condition(this.setup, find, 'settling');
  }

  private get scope(): string {
    return this.narrowings.map(({ text }) => ` ${text}`).join(',');
  }

  private among(runs: readonly Run[]): Run[] {
    const tests = this.narrowings.map((narrowing) => narrowing.test());
    return runs.filter((run) => run.kind === this.kind && tests.every((test) => test(run)));
  }

  private passes(test: MessageTest<Body>, { message, route }: Run): boolean {
    const result = passes(test as MessageTest<unknown>, message, this.setup, route);
    if (typeof result === 'string')
      throw failure(`Notify's filter cannot judge ${show(message.body)} in ${route}: ${result}`);
    return result;
  }

  private narrowed(text: string, test: Narrowing['test']): Notify<Body> {
    return new Notify(this.setup, [...this.narrowings, { text, test }], this.kind);
  }

  private inRoutes(text: string, names: () => string[]): Notify<Body> {
    return this.narrowed(text, () => {
      const routes = names();
      return ({ route }) => routes.includes(route);
    });
  }

  private counting(
    what: string,
    count: number,
    counts: (run: Run) => boolean,
    { exactly = false }: CountOptions = {},
  ): Condition {
    const find = (): Finding => {
      const { length } = this.among(this.setup.journal.runs).filter(counts);
      const text = `${exactly ? 'exactly' : 'at least'} ${count} ${what}${this.scope}; there ${length === 1 ? 'is' : 'are'} ${length}`;
      return { holds: exactly ? length === count : length >= count, text };
    };
    return new Condition(this.setup, find, exactly ? 'limiting' : 'lasting');
  }
}

import { fileURLToPath } from 'node:url';
import { type Duration, formatDuration, requireDuration } from '../../core/duration.ts';
import { ConfigError } from '../../core/errors.ts';
import type { HeaderValue, Message } from '../../core/message.ts';
import { plural } from '../../core/values.ts';
import { compare } from '../../expressions/operators.ts';
import { template } from '../../expressions/template.ts';
import { describeTest, equal, type MessageTest, passes, type Surroundings } from '../message-test.ts';
import { type Row, show, sideBySide } from '../report.ts';
import { NOTHING, orNothing, pairing, pairUp, type Received, rowOf, verdict } from './rows.ts';
import { asText, filesIn, fitsFile, type SampleFile } from './sample-files.ts';

/** A callback or an expression. The default is the body. */
type By<Body> = ((message: Message<Body>) => unknown) | string;

/** Says what is wrong, if anything is. */
type Check = (received: readonly Received<unknown>[]) => string | undefined;

/** A recorder of any body, as the kit sees it. */
export interface Records extends Pick<Recorder, 'label' | 'received'> {
  /** @internal */
  readonly audit: Recorder['audit'];
}

/** Messages that have come, and what is expected of them. `assertSatisfied` checks that. */
export class Recorder<Body = unknown> {
  /** In order of arrival, each as it was then. */
  readonly received: Received<Body>[] = [];
  private checks: Check[] = [];
  private quietFor = 0;
  private quietFrom = Infinity;
  private unchecked = false;

  /** @internal */
  constructor(
    readonly label: string,
    private readonly surroundings: Surroundings,
  ) {}

  /** Of the messages that have come, in order. */
  get bodies(): Body[] {
    return this.received.map(({ body }) => body);
  }

  /** Exactly this many, once the fleet is idle. */
  expectCount(count: number): this {
    return this.expectLength(plural(count, 'message'), (length) => length === count, count);
  }

  /** This many or more. */
  expectAtLeast(count: number): this {
    return this.expectLength(`at least ${plural(count, 'message')}`, (length) => length >= count, count);
  }

  /** No message at all. */
  expectNone(): this {
    return this.expectCount(0);
  }

  /** These and no others, in this order. */
  expectBodies(...bodies: Body[]): this {
    return this.expect((received) => {
      const length = Math.max(bodies.length, received.length);
      const rows = Array.from({ length }, (_, at) =>
        pairing(bodies.slice(at, at + 1), received[at], equal, show),
      );
      return verdict('the bodies differ', rows);
    });
  }

  /** These and no others. */
  expectBodiesInAnyOrder(...bodies: Body[]): this {
    return this.expect((received) =>
      verdict('the bodies differ, in any order', pairUp(bodies, received, equal, show)),
    );
  }

  /** One body for each file of the folder, in any order. A file is read as JSON unless the body is text or bytes. */
  expectBodiesFrom(folder: string | URL): this {
    const files = filesIn(folder instanceof URL ? fileURLToPath(folder) : folder);
    const shown = ({ name, bytes }: SampleFile): string => `${name}: ${show(asText(bytes) ?? bytes)}`;
    return this.expect((received) =>
      verdict('the bodies differ from the files', pairUp(files, received, fitsFile, shown)),
    );
  }

  /** Of every message, and there must be one. */
  expectHeader(name: string, value: HeaderValue | undefined): this {
    return this.expectValue(`the header '${name}'`, value, ({ headers }) => headers[name]);
  }

  /** Of every message, and there must be one. */
  expectProperty(name: string, value: unknown): this {
    return this.expectValue(`the property '${name}'`, value, ({ properties }) => properties[name]);
  }

  /** `index` counts from 0, or from -1 for the last. */
  expectMessage(index: number, test: MessageTest<Body>): this {
    if (!Number.isSafeInteger(index)) throw new ConfigError("A message's index must be a whole number");
    return this.expect((received) => {
      const place =
        index >= 0 ? index : index + received.length >= 0 ? index + received.length : received.length;
      const rows = Array.from({ length: Math.max(place + 1, received.length) }, (_, at) =>
        at === place ? this.tested(test, received[at]) : rowOf('', received[at], false),
      );
      return verdict(`message ${index} is not as expected`, rows);
    });
  }

  /** There must be one. */
  expectEvery(test: MessageTest<Body>): this {
    return this.expect((received) =>
      verdict(
        'not every message is as expected',
        orNothing(received).map((message) => this.tested(test, message)),
      ),
    );
  }

  /** Each is above the one before. Numbers and their text compare as numbers. */
  expectAscending(by?: By<Body>): this {
    return this.expectSeries(
      'ascending',
      by,
      (value, before) => before.length === 0 || compare(value, before.at(-1)) > 0,
      'above the last',
    );
  }

  /** Each is below the one before. Numbers and their text compare as numbers. */
  expectDescending(by?: By<Body>): this {
    return this.expectSeries(
      'descending',
      by,
      (value, before) => before.length === 0 || compare(value, before.at(-1)) < 0,
      'below the last',
    );
  }

  /** No two are equal, in depth. */
  expectNoDuplicates(by?: By<Body>): this {
    return this.expectSeries(
      'all different',
      by,
      (value, before) => !before.some((other) => equal(other, value)),
      'a new value',
    );
  }

  /** Once the fleet is idle, `assertSatisfied` moves the clock by this much, and nothing may come meanwhile. */
  expectNothingMoreFor(duration: Duration): this {
    this.quietFor = Math.max(this.quietFor, requireDuration(duration));
    return this.expect((received) =>
      verdict(
        `expected nothing more for ${formatDuration(this.quietFor)}`,
        received.map((message, at) =>
          at < this.quietFrom ? rowOf('', message, false) : rowOf(NOTHING, message, true),
        ),
      ),
    );
  }

  /** Forgets what has come, and what was expected. */
  reset(): this {
    this.received.length = 0;
    [this.checks, this.quietFor, this.quietFrom, this.unchecked] = [[], 0, Infinity, false];
    return this;
  }

  /** @internal What the kit needs, and tests do not. */
  readonly audit = {
    isEmpty: (): boolean => this.checks.length === 0,
    isUnchecked: (): boolean => this.unchecked,
    /** Returns for how long nothing more may come. */
    beginQuiet: (): number => ((this.quietFrom = this.received.length), this.quietFor),
    /** A look that has not moved the clock cannot tell that nothing more comes. */
    problems: (waitedOut = true): string[] => {
      this.unchecked &&= !waitedOut && this.quietFor > 0;
      return this.checks
        .flatMap((check) => check(this.received) ?? [])
        .map((problem) => `${this.label}: ${problem}`);
    },
  };

  private expect(check: Check): this {
    this.checks.push(check);
    this.unchecked = true;
    return this;
  }

  private expectLength(wanted: string, fits: (length: number) => boolean, count: number): this {
    if (!Number.isSafeInteger(count) || count < 0)
      throw new ConfigError('A count must be a whole number, 0 or more');
    return this.expect((received) => {
      if (fits(received.length)) return undefined;
      const rows = Array.from(
        { length: Math.max(received.length, Math.min(count, received.length + 1)) },
        (_, at) =>
          rowOf(at < count ? 'a message' : NOTHING, received[at], at >= count || at >= received.length),
      );
      return `expected ${wanted}, but received ${received.length}${sideBySide(rows)}`;
    });
  }

  private expectValue(what: string, value: unknown, read: (message: Message) => unknown): this {
    return this.expect((received) => {
      const rows = orNothing(received).map((message) =>
        rowOf(show(value), message, !message || !equal(value, read(message)), (each) => show(read(each))),
      );
      return verdict(`${what} differs`, rows);
    });
  }

  private expectSeries(
    what: string,
    by: By<Body> = '${body}',
    fits: (value: unknown, before: unknown[]) => boolean,
    wanted: string,
  ): this {
    return this.expect((received) => {
      const { surroundings } = this;
      const read =
        typeof by === 'string'
          ? template(by, surroundings.settings())
          : (by as (message: Message) => unknown);
      const before: unknown[] = [];
      const rows = orNothing(received).map((message) => {
        if (!message) return rowOf('a message', message, true);
        const value = read(message, { stage: message.route, now: () => surroundings.now() });
        const row = rowOf(before.length > 0 ? wanted : '', message, !fits(value, before), () => show(value));
        before.push(value);
        return row;
      });
      return verdict(`the messages are not ${what}`, rows);
    });
  }

  private tested(test: MessageTest<Body>, message: Received<unknown> | undefined): Row {
    const result = message
      ? passes(test as MessageTest<unknown>, message, this.surroundings, message.route)
      : false;
    const whole = ({ body, headers }: Message): string =>
      show({ body, headers }) + (typeof result === 'string' ? `\n(${result})` : '');
    return rowOf(describeTest(test), message, result !== true, whole);
  }
}

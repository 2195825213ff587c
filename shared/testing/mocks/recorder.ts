import { isUtf8 } from 'node:buffer';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Duration, formatDuration, requireDuration } from '../../core/duration.ts';
import { ConfigError, messageOf } from '../../core/errors.ts';
import type { HeaderValue, Message } from '../../core/message.ts';
import { compare } from '../../expressions/operators.ts';
import { template } from '../../expressions/template.ts';
import { decodeText, encodingOf } from '../../formats/content.ts';
import { describeTest, equal, type MessageTest, passes, type Surroundings } from '../message-test.ts';
import { plural, type Row, show, sideBySide } from '../report.ts';

/** A message as it was at that moment, and where that was. */
export interface Received<Body> extends Message<Body> {
  readonly route: string;
  readonly step: string;
  /** Where it was going, with no options. */
  readonly uri: string;
}

/** A callback or an expression. The default is the body. */
type By<Body> = ((message: Message<Body>) => unknown) | string;

/** Says what is wrong, if anything is. */
type Check = (received: readonly Received<unknown>[]) => string | undefined;

const NOTHING = '(nothing)';

const placeOf = (message?: Received<unknown>): string =>
  message ? `${message.route}, step ${message.step}` : '';

/** Bytes that are text are shown as text. */
const showBody = ({ body }: Message): string =>
  body instanceof Uint8Array && isUtf8(body) && !body.includes(0)
    ? `bytes ${show(decodeText(body))}`
    : show(body);

/** A recorder of any body, as the kit sees it. */
export type Records = Pick<Recorder, 'label' | 'received' | 'audit'>;

/** Messages that have come, and what is expected of them. `assertSatisfied` checks that. */
export class Recorder<Body = unknown> {
  readonly received: Received<Body>[] = [];
  private checks: Check[] = [];
  private quietFor = 0;
  private quietFrom = Infinity;
  private unchecked = false;

  constructor(
    readonly label: string,
    private readonly surroundings: Surroundings,
  ) {}

  get bodies(): Body[] {
    return this.received.map(({ body }) => body);
  }

  expectCount(count: number): this {
    return this.expectLength(plural(count, 'message'), (length) => length === count, count);
  }

  expectAtLeast(count: number): this {
    return this.expectLength(`at least ${plural(count, 'message')}`, (length) => length >= count, count);
  }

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

  /** `index` counts from 0. */
  expectMessage(index: number, test: MessageTest<Body>): this {
    return this.expect((received) => {
      const rows = Array.from({ length: Math.max(index + 1, received.length) }, (_, at) =>
        at === index ? this.tested(test, received[at]) : rowOf('', received[at], false),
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

  expectDescending(by?: By<Body>): this {
    return this.expectSeries(
      'descending',
      by,
      (value, before) => before.length === 0 || compare(value, before.at(-1)) < 0,
      'below the last',
    );
  }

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
    problems: (): string[] => {
      this.unchecked = false;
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

/** An expectation of every message would hold of none, and so could not fail. */
const orNothing = (received: readonly Received<unknown>[]) => (received.length > 0 ? received : [undefined]);

function rowOf(
  expected: string,
  message: Received<unknown> | undefined,
  wrong: boolean,
  shown = showBody,
): Row {
  return { expected, received: message ? shown(message) : NOTHING, place: placeOf(message), wrong };
}

const verdict = (problem: string, rows: readonly Row[]): string | undefined =>
  rows.some(({ wrong }) => wrong) ? problem + sideBySide(rows) : undefined;

type Fits<Wanted> = (wanted: Wanted, body: unknown) => boolean;

/** `wanted` has one item, or none. */
function pairing<Wanted>(
  wanted: Wanted[],
  message: Received<unknown> | undefined,
  fits: Fits<Wanted>,
  shown: (item: Wanted) => string,
): Row {
  return rowOf(
    wanted.map(shown)[0] ?? NOTHING,
    message,
    !message || !wanted.some((item) => fits(item, message.body)),
  );
}

/** Each message beside what it matches. Those that match nothing are beside what is left. */
function pairUp<Wanted>(
  wanted: readonly Wanted[],
  received: readonly Received<unknown>[],
  fits: Fits<Wanted>,
  shown: (item: Wanted) => string,
): Row[] {
  const left = [...wanted];
  const matched = received.map(({ body }) => {
    const at = left.findIndex((item) => fits(item, body));
    return at < 0 ? undefined : left.splice(at, 1);
  });
  const rows = received.map((message, at) => pairing(matched[at] ?? left.splice(0, 1), message, fits, shown));
  return [...rows, ...left.map((item) => pairing([item], undefined, fits, shown))];
}

interface SampleFile {
  readonly name: string;
  readonly bytes: Buffer;
}

function filesIn(folder: string): SampleFile[] {
  try {
    const names = readdirSync(folder, { withFileTypes: true }).filter(
      (entry) => !entry.isDirectory() && !entry.name.startsWith('.'),
    );
    if (names.length === 0) throw new Error('it has no files');
    return names.map(({ name }) => ({ name, bytes: readFileSync(join(folder, name)) }));
  } catch (cause) {
    throw new ConfigError(`Cannot read the expected bodies in ${folder}: ${messageOf(cause)}`);
  }
}

/** Line ends, and one at the very end, are as an editor or git left them. */
const evenLineEnds = (text: string): string => text.replace(/\r\n?/g, '\n').replace(/\n$/, '');

function asText(bytes: Uint8Array): string | undefined {
  try {
    return isUtf8(bytes) || encodingOf(bytes) !== 'utf-8' ? evenLineEnds(decodeText(bytes)) : undefined;
  } catch {
    return undefined;
  }
}

function fitsFile({ bytes }: SampleFile, body: unknown): boolean {
  if (body instanceof Uint8Array) return bytes.equals(body);
  const text = asText(bytes);
  if (typeof body === 'string') return text === evenLineEnds(body);
  try {
    return equal(JSON.parse(text ?? ''), JSON.parse(JSON.stringify(body)));
  } catch {
    return false;
  }
}

// What was expected beside what was received, a row for each message.
import { isUtf8 } from 'node:buffer';
import type { Message } from '../../core/message.ts';
import { decodeText } from '../../formats/content.ts';
import { type Row, show, sideBySide } from '../report.ts';

/** A message as it was at that moment, and where that was. */
export interface Received<Body> extends Message<Body> {
  readonly route: string;
  readonly step: string;
  /** Where it was going, with no options. */
  readonly uri: string;
  /** As they were worked out for it: a queue's `key`, `priority`, `delay` and `expiresIn`, or a file's `name`. */
  readonly options: Readonly<Record<string, unknown>>;
}

export const NOTHING = '(nothing)';

const placeOf = (message?: Received<unknown>): string =>
  message ? `${message.route}, step ${message.step}` : '';

/** Bytes that are text are shown as text. */
const showBody = ({ body }: Message): string =>
  body instanceof Uint8Array && isUtf8(body) && !body.includes(0)
    ? `bytes ${show(decodeText(body))}`
    : show(body);

/** An expectation of every message would hold of none, and so could not fail. */
export const orNothing = (received: readonly Received<unknown>[]) =>
  received.length > 0 ? received : [undefined];

export function rowOf(
  expected: string,
  message: Received<unknown> | undefined,
  wrong: boolean,
  shown = showBody,
): Row {
  return { expected, received: message ? shown(message) : NOTHING, place: placeOf(message), wrong };
}

export const verdict = (problem: string, rows: readonly Row[]): string | undefined =>
  rows.some(({ wrong }) => wrong) ? problem + sideBySide(rows) : undefined;

type Fits<Wanted> = (wanted: Wanted, body: unknown) => boolean;

/** `wanted` has one item, or none. */
export function pairing<Wanted>(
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
export function pairUp<Wanted>(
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

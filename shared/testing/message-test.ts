import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../core/errors.ts';
import type { Headers, Message } from '../core/message.ts';
import { checkOptionNames } from '../core/options.ts';
import type { Settings } from '../core/settings.ts';
import { asBuffer } from '../core/values.ts';
import { predicate } from '../expressions/predicate.ts';
import { show } from './report.ts';

/** A callback that returns true, an expression, or what the message must have: its whole body, and some of its headers. */
export type MessageTest<Body> =
  | ((message: Message<Body>) => boolean)
  | string
  | {
      readonly id?: string;
      readonly body?: Body;
      readonly headers?: Headers;
      readonly properties?: Message['properties'];
    };

/** What expressions need. */
export interface Surroundings {
  settings(): Settings;
  now(): number;
}

/** Deep and strict, but bytes equal the text that they spell. */
export function equal(expected: unknown, received: unknown): boolean {
  if (!(received instanceof Uint8Array)) return isDeepStrictEqual(expected, received);
  const wanted = typeof expected === 'string' ? Buffer.from(expected) : expected;
  return wanted instanceof Uint8Array && asBuffer(received).equals(wanted);
}

export const describeTest = (test: MessageTest<never> | MessageTest<unknown>): string =>
  typeof test === 'object' ? show(test) : String(test).replace(/\s+/g, ' ');

/** Gives true, false, or the text of what a callback threw. */
export function passes(
  test: MessageTest<unknown>,
  message: Message,
  surroundings: Surroundings,
  stage = '',
): boolean | string {
  if (typeof test === 'string')
    return predicate(test, surroundings.settings())(message, { stage, now: () => surroundings.now() });
  if (typeof test === 'function') {
    try {
      const result: unknown = test(message);
      return typeof result === 'boolean' ? result : `the test gave ${show(result)}, not true or false`;
    } catch (error) {
      return `the test threw: ${messageOf(error)}`;
    }
  }
  checkOptionNames(test, ['id', 'body', 'headers', 'properties'], 'What a message must have');
  const has = (wanted: object = {}, found: Readonly<Record<string, unknown>>): boolean =>
    Object.entries(wanted).every(([name, value]) => equal(value, found[name]));
  return (
    (test.id ?? message.id) === message.id &&
    (!('body' in test) || equal(test.body, message.body)) &&
    has(test.headers, message.headers) &&
    has(test.properties, message.properties)
  );
}

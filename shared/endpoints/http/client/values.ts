import type { Context } from '../../../core/context.ts';
import { invalid } from '../../../core/errors.ts';
import { omitHeaders } from '../../../core/headers.ts';
import type { Message } from '../../../core/message.ts';
import { wildcard } from '../../../core/options.ts';
import type { Settings } from '../../../core/settings.ts';
import type { AnyCallback } from '../../../core/steps.ts';
import { headersOfTrace, TRACE_HEADERS, traceIn } from '../../../core/trace-context.ts';
import { asKey, isPlainObject, kindOf } from '../../../core/values.ts';
import { strictTemplate } from '../../../expressions/template.ts';
import { checkHeader, endToEnd } from '../messages.ts';
import type { CallSettings } from './options.ts';

type Pairs = [name: string, value: string][];

/** For the options that have parts of their own. Those that may hold expressions are filled as those are read. */
export function withLoginFilled<Options extends { login?: unknown }>(
  options: Options,
  settings: Settings,
): Options {
  const fill = (value: unknown): unknown => {
    if (typeof value === 'string') return settings.fill(value);
    if (Array.isArray(value)) return value.map(fill);
    return isPlainObject(value)
      ? Object.fromEntries(Object.entries(value).map(([name, item]) => [name, fill(item)]))
      : value;
  };
  return { ...options, login: fill(options.login) };
}

function textsOf(name: string, value: unknown): Pairs {
  return [value ?? []].flat().map((item: unknown) => {
    const text = item instanceof Date ? item.toISOString() : item === '' ? item : asKey(item);
    if (text === undefined)
      throw invalid(`'${name}' must be text, a number or a boolean in an HTTP call, not ${kindOf(item)}`);
    return [name, text];
  });
}

/** For a query or a form. Half of a surrogate pair has no encoding, so it goes by way of bytes. */
export const encodePairs = (pairs: Pairs): string =>
  pairs
    .map((pair) => pair.map((part) => encodeURIComponent(Buffer.from(part).toString())).join('='))
    .join('&');

export const formOf = (fields: object): string =>
  encodePairs(Object.entries(fields).flatMap(([name, value]) => textsOf(name, value)));

/** Works out the names and values for a message. A list repeats its name. */
export function pairsFrom(given: CallSettings['headers'], settings: Settings) {
  const reads = Object.entries(given).map(([name, value]): [string, AnyCallback] => [
    name,
    typeof value === 'function' ? value : strictTemplate(String(value), settings),
  ]);
  return async (message: Message, context: Context): Promise<Pairs> => {
    const pairs: Pairs = [];
    for (const [name, read] of reads) pairs.push(...textsOf(name, await read(message, context)));
    return pairs;
  };
}

/** Only the trace, and those that the endpoint asks for. */
export function headersFrom({ headers, sendHeaders, sendTrace }: CallSettings, settings: Settings) {
  const stated = pairsFrom(headers, settings);
  const patterns = sendHeaders.map((pattern) => wildcard(pattern, 'i'));
  const joined = (pairs: Pairs): Record<string, string> => {
    const all = new Map<string, string>();
    for (const [name, value] of pairs) {
      const before = all.get(name.toLowerCase());
      all.set(name.toLowerCase(), checkHeader(name, before === undefined ? value : `${before}, ${value}`));
    }
    return Object.fromEntries(all);
  };
  return async (message: Message, context: Context) => {
    const chosen = Object.entries(omitHeaders(message.headers, TRACE_HEADERS))
      .filter(
        ([name]) =>
          patterns.some((pattern) => pattern.test(name)) && !/^content-(length|encoding)$/i.test(name),
      )
      .flatMap(([name, value]) => textsOf(name, value));
    const trace = sendTrace && headersOfTrace(traceIn(message.headers));
    return { ...trace, ...endToEnd(joined(chosen)), ...joined(await stated(message, context)) };
  };
}

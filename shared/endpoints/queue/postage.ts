import type { z } from 'zod';
import type { Callback, Context } from '../../core/context.ts';
import { invalid, messageOf } from '../../core/errors.ts';
import type { MaybePromise } from '../../core/maybe-async.ts';
import type { Message } from '../../core/message.ts';
import { parseOptions } from '../../core/options.ts';
import type { Location } from '../uri.ts';
import { messageOptions, targetOptions } from './options.ts';

/** The key, priority, delay and expiry of one message. */
export type Postage = z.output<typeof messageOptions>;
type Name = keyof Postage;

export interface Sending {
  readonly timeout: number;
  /** Those that are given, as a value or as a callback. */
  readonly stated: ReadonlySet<Name>;
  /** A callback's wrong result rejects the message. */
  postageOf(message: Message, context: Context): MaybePromise<Postage>;
}

const NAMES = Object.keys(messageOptions.shape) as Name[];

/** Checks a target's options: values now, and the results of callbacks as they come. */
export function readSending(location: Location): Sending {
  const given = location.options();
  const computed = NAMES.filter((name) => typeof given[name] === 'function');
  const values = Object.entries(given).filter(([name]) => !computed.includes(name as Name));
  const { timeout, ...fixed } = parseOptions(targetOptions, Object.fromEntries(values), location.label);

  async function compute(message: Message, context: Context): Promise<Postage> {
    const results: Partial<Record<Name, unknown>> = {};
    for (const name of computed)
      results[name] = await (given[name] as Callback<unknown, unknown>)(message, context);
    try {
      return { ...fixed, ...parseOptions(messageOptions, results, location.label) };
    } catch (error) {
      throw invalid(messageOf(error));
    }
  }
  return {
    timeout,
    stated: new Set(NAMES.filter((name) => name in given)),
    postageOf: computed.length > 0 ? compute : () => fixed,
  };
}

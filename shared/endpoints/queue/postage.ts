import type { z } from 'zod';
import {
  type Broker,
  type Destination,
  isExchange,
  isTopic,
  type SendOptions,
  type WireMessage,
} from '../../brokers/broker.ts';
import { requireCapability } from '../../brokers/capabilities.ts';
import { keyOf } from '../../brokers/keys.ts';
import type { Callback, Context } from '../../core/context.ts';
import type { Purpose } from '../../core/endpoint.ts';
import { ConfigError, invalid, messageOf } from '../../core/errors.ts';
import { HEADER } from '../../core/headers.ts';
import type { MaybePromise } from '../../core/maybe-async.ts';
import type { Message } from '../../core/message.ts';
import { parseOptions } from '../../core/options.ts';
import type { Settings } from '../../core/settings.ts';
import { strictTemplate } from '../../expressions/template.ts';
import type { Location } from '../uri.ts';
import { messageOptions, targetOptions } from './options.ts';

/** The key, priority, delay and expiry of one message. */
export type Postage = z.output<typeof messageOptions>;
type Name = keyof Postage;

export interface Sending {
  readonly timeout: number;
  /** Those that are given, as a value or as a callback. */
  readonly stated: ReadonlySet<Name>;
  /** Those that are given as a value. */
  readonly fixed: Postage;
  /** A callback's wrong result rejects the message. */
  postageOf(message: Message, context: Context): MaybePromise<Postage>;
}

const NAMES = Object.keys(messageOptions.shape) as Name[];

/** Checks a target's options: values now, and the results of callbacks as they come. */
export function readSending(location: Location, settings: Settings): Sending {
  const given = location.options();
  for (const name of NAMES) {
    const written = location.written(name);
    if (written?.match(/\$\{(?!\{)/)) given[name] = strictTemplate(written, settings);
  }
  const computed = NAMES.filter((name) => typeof given[name] === 'function');
  const values = Object.entries(given).filter(([name]) => !computed.includes(name as Name));
  const { timeout, ...fixed } = parseOptions(targetOptions, Object.fromEntries(values), location.label);

  async function compute(message: Message, context: Context): Promise<Postage> {
    const results: Partial<Record<Name, unknown>> = {};
    for (const name of computed)
      results[name] = (await (given[name] as Callback<unknown, unknown>)(message, context)) ?? undefined;
    if (typeof results.key === 'number') results.key = String(results.key);
    try {
      return { ...fixed, ...parseOptions(messageOptions, results, location.label) };
    } catch (error) {
      throw invalid(messageOf(error));
    }
  }
  return {
    timeout,
    fixed,
    stated: new Set(NAMES.filter((name) => name in given)),
    postageOf: computed.length > 0 ? compute : () => fixed,
  };
}

/** Stated for every message of a priority queue, since brokers disagree on where one with none belongs. */
const USUAL_PRIORITY = 4;

/** The message and the options to send it with. */
export function posted(
  bare: WireMessage,
  to: Destination,
  { key, priority, delay = 0, expiresIn }: Postage,
  now: number,
): { message: WireMessage; options: SendOptions } {
  const headers = {
    ...bare.headers,
    ...((key || isTopic(to)) && { [HEADER.key]: key ?? keyOf(bare) }),
    ...(expiresIn && { [HEADER.expires]: now + delay + expiresIn }),
  };
  return {
    message: {
      ...bare,
      headers,
      priority: priority ?? bare.priority ?? (to.type === 'priority' ? USUAL_PRIORITY : undefined),
    },
    // A broker would count the delay as waiting.
    options: delay ? { delay } : { expiresIn },
  };
}

export function checkSending(
  sending: Sending,
  {
    broker,
    destination,
    purpose,
    label,
  }: { broker: Broker; destination: Destination; purpose: Purpose; label: string },
): void {
  const misuse = misuseOf(destination, sending, purpose);
  if (misuse) throw new ConfigError(`${label} ${misuse}`);
  if (isExchange(destination)) requireCapability(broker, 'exchanges', label);
  if (sending.stated.has('delay')) requireCapability(broker, 'delay', label);
}

/** What no broker can do. It completes a sentence about the endpoint. */
function misuseOf(to: Destination, { stated }: Sending, purpose: Purpose): string | undefined {
  if (purpose !== 'to' && isTopic(to) && !isExchange(to))
    return 'is a topic, and a request needs one responder. Use a queue';
  if (purpose !== 'to' && (stated.has('delay') || stated.has('expiresIn')))
    return 'takes requests here, which have a timeout in place of delay and expiresIn';
  if (isExchange(to)) {
    return stated.has('delay')
      ? 'cannot have a delay, since nobody would learn if the exchange routed the message nowhere'
      : undefined;
  }
  return stated.has('priority') && to.type !== 'priority'
    ? "has a priority, so it needs type: 'priority', here and where it is read"
    : undefined;
}

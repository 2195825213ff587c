import { z } from 'zod';
import { NO_BATCHES } from '../core/batch-stack.ts';
import type { Callback } from '../core/context.ts';
import { ConfigError, invalid } from '../core/errors.ts';
import { HEADER } from '../core/headers.ts';
import { derivedId } from '../core/ids.ts';
import { EMPTY, type Headers, type Message } from '../core/message.ts';
import { callbackOption, durationOption, numberOption, parseOptions } from '../core/options.ts';
import type { Placeholder } from '../core/settings.ts';
import type { AnyCallback } from '../core/steps.ts';
import { asKey, kindOf } from '../core/values.ts';
import { pack, unpack } from '../core/packing.ts';
import { Emitter, groupOptions } from './groups/emitter.ts';
import { readRecords } from './groups/records.ts';
import { afterCallback, type Pattern } from './pattern.ts';

const aggregateOptions = groupOptions.extend({
  by: callbackOption<AnyCallback>().optional(),
  size: z
    .union(
      [callbackOption<AnyCallback>(), numberOption(1)],
      'must be a whole number, 1 or more, or a function',
    )
    .optional(),
  until: callbackOption<AnyCallback>().optional(),
  /** Ends a group when nothing has joined it for this long. */
  idle: durationOption().optional(),
  /** Ends a group this long after its first message. */
  age: durationOption().optional(),
  /** `messages` keeps each message's id and headers too. */
  keep: z.enum(['bodies', 'messages']).default('bodies'),
});

export interface AggregateOptions<Body> extends Omit<
  z.input<typeof aggregateOptions>,
  'by' | 'size' | 'until'
> {
  /** The group's key: text, a number or a boolean. Without it there is one group at a time. */
  readonly by?: Callback<Body, unknown>;
  /** Ends a group at this many messages. A callback is asked at each one, and may not know yet. */
  readonly size?: number | Placeholder | Callback<Body, unknown>;
  /** Ends a group with the message for which this holds. */
  readonly until?: Callback<Body, boolean>;
}

/** A stored format: `[body]`, or `[body, id, headers]`. */
type Kept = [body: unknown, id?: string, headers?: Headers];

export const aggregate: Pattern<'aggregate'> = async ({ id: step, options }, next, tools) => {
  const { by, size, until, idle, age, keep, ...emission } = parseOptions(
    aggregateOptions,
    options,
    'aggregate',
    tools.settings,
  );
  if ((size ?? until ?? idle ?? age) === undefined) {
    throw new ConfigError('aggregate needs size, until, idle or age, or its groups would never end');
  }
  const outbox = (await tools.store()).aggregates(`${tools.stage}/${step}`);

  const decode = (record: string): unknown => {
    const [body, id = '', headers = EMPTY] = unpack(record) as Kept;
    return keep === 'bodies' ? body : ({ id, body, headers, properties: EMPTY } satisfies Message);
  };
  const emitter = new Emitter(
    {
      ...emission,
      step,
      outbox,
      deadlines: { every: Math.min(1000, idle ?? Infinity, age ?? Infinity), tick: () => outbox.tick() },
      describe: (group) => ({
        id: derivedId(tools.stage, step, group.id),
        headers: { [HEADER.groupKey]: group.key, [HEADER.completedBy]: group.completedBy },
        batches: NO_BATCHES,
        body: () => readRecords({ outbox, group, stream: emission.stream }, 'parts', decode),
      }),
    },
    tools,
  );
  tools.feed(emitter, next);

  return afterCallback(step, by ?? (() => 'all'), async (exchange, keyValue) => {
    const { message, context } = exchange;
    const key = asKey(keyValue);
    if (key === undefined)
      throw invalid(
        `A group's key must be text, a number or a boolean, but 'by' gave ${keyValue === '' ? 'empty text' : kindOf(keyValue)}`,
      );
    const wanted = typeof size === 'function' ? toSize(await size(message, context)) : size;
    const last = until !== undefined && Boolean(await until(message, context));
    const record = pack(
      (keep === 'bodies' ? [message.body] : [message.body, message.id, message.headers]) satisfies Kept,
    );

    if (emitter.crowded) await emitter.waitForRoom();
    exchange.assertLive();
    const counted = await outbox.add({ key, messageId: message.id, record, last, size: wanted, idle, age });
    if (!counted) context.log.debug({ step }, 'The message has been counted before');
    exchange.ended = 'absorbed';
  });
};

function toSize(value: unknown): number | undefined {
  if (value === undefined || value === null) return undefined;
  const size = Number(asKey(value));
  if (Number.isSafeInteger(size) && size >= 1) return size;
  throw invalid("A group's size must be a whole number, 1 or more");
}

import { z } from 'zod';
import { NO_BATCHES } from '../core/batch-stack.ts';
import type { Callback } from '../core/context.ts';
import { ConfigError, invalid } from '../core/errors.ts';
import type { Exchange } from '../core/exchange.ts';
import { HEADER } from '../core/headers.ts';
import { derivedId } from '../core/ids.ts';
import { EMPTY, type Headers, type Message } from '../core/message.ts';
import { durationOption, numberOption, parseOptions } from '../core/options.ts';
import { pack, unpack } from '../core/packing.ts';
import { headersOfTrace, traceIn } from '../core/trace-context.ts';
import { numberOf } from '../expressions/operators.ts';
import { computedOption, requireKey, testOption, wholeNumberOf } from './computed.ts';
import { Emitter, groupOptions } from './groups/emitter.ts';
import { sortKey } from './groups/order.ts';
import { readRecords } from './groups/records.ts';
import type { Pattern } from './pattern.ts';

const aggregateOptions = groupOptions.extend({
  /** Ends a group when nothing has joined it for this long. */
  idle: durationOption().optional(),
  /** Ends a group this long after its first message. */
  age: durationOption().optional(),
  /** Ends all groups together, each time that the clock reaches a multiple of this. */
  interval: durationOption().optional(),
  /** Names the header by which a message forces completion. Its value is `group`, `all` or `all-inclusive`. */
  forceHeader: z.string().min(1).optional(),
  /** `messages` keeps each message's id and headers too. */
  as: z.enum(['bodies', 'messages']).default('bodies'),
});

const computed = z.unknown().optional();
const allOptions = aggregateOptions.extend({
  by: computed,
  size: computed,
  until: computed,
  orderBy: computed,
});

export interface AggregateOptions<Body> extends Readonly<z.input<typeof aggregateOptions>> {
  /** The group's key: text, a number or a boolean. Without it there is one group at a time. */
  readonly by?: Callback<Body, unknown> | string;
  /** Ends a group at this many messages. A callback is asked at each one, and may not know yet. */
  readonly size?: number | string | Callback<Body, unknown>;
  /** Ends a group with the message for which this holds. */
  readonly until?: Callback<Body, boolean> | string;
  /** Sorts the group by a number, a date or text. Those that tie stay in order of arrival. */
  readonly orderBy?: Callback<Body, number | bigint | Date | string> | string;
}

/** A stored format: `[body]`, or `[body, id, headers]`. */
type Kept = [body: unknown, id?: string, headers?: Headers];

/** A body that is in a trace keeps that, for the group's span to link to. */
function toKept({ id, body, headers }: Message, as: 'bodies' | 'messages'): Kept {
  if (as === 'messages') return [body, id, headers];
  const trace = 'traceparent' in headers ? traceIn(headers) : undefined;
  return trace ? [body, id, headersOfTrace({ ...trace, state: undefined })] : [body];
}

export const aggregate: Pattern<'aggregate'> = async ({ id: step, options }, next, tools) => {
  const { settings } = tools;
  const { idle, age, interval, forceHeader, as, ...given } = parseOptions(
    allOptions,
    options,
    'aggregate',
    settings,
  );
  // As they were written: a setting's value must not be read as an expression.
  const written = options as Record<string, unknown>;
  const by = computedOption(written.by, 'aggregate: by', settings) ?? (() => 'all');
  const size = computedOption(written.size, "aggregate: option 'size'", settings, numberOption(1));
  const until = testOption(written.until, 'aggregate: until', settings);
  const orderBy = computedOption(written.orderBy, 'aggregate: orderBy', settings);
  if ((size ?? until ?? idle ?? age ?? interval ?? forceHeader) === undefined)
    throw new ConfigError(
      'aggregate needs size, until, idle, age, interval or forceHeader, or its groups would never end',
    );
  const outbox = (await tools.store()).aggregates(`${tools.stage}/${step}`);

  const decode = (record: string): unknown => {
    const [body, id = '', headers = EMPTY] = unpack(record) as Kept;
    return as === 'bodies' ? body : ({ id, body, headers, properties: EMPTY } satisfies Message);
  };
  const every = Math.min(1000, idle ?? Infinity, age ?? Infinity, interval ?? Infinity);
  const emitter = new Emitter(
    {
      ...given,
      step,
      outbox,
      deadlines: { every, tick: () => outbox.tick() },
      describe: (group) => ({
        id: derivedId(tools.stage, step, group.id),
        headers: { [HEADER.groupKey]: group.key, [HEADER.completedBy]: group.completedBy },
        batches: NO_BATCHES,
        body: () => readRecords({ outbox, group, stream: given.stream }, 'parts', decode),
        partHeaders: async (most) =>
          (await outbox.read(group, 'parts', 0, most)).map((record) => (unpack(record) as Kept)[2] ?? EMPTY),
      }),
    },
    tools,
  );
  tools.feed(emitter, next);

  async function join(exchange: Exchange, forced: boolean): Promise<void> {
    const { message, context } = exchange;
    const key = requireKey(await by(message, context), "group's", 'by');
    const wanted = size && toSize(await size(message, context));
    const endedBy = forced ? 'force' : until && (await until(message, context)) ? 'predicate' : undefined;
    const rank = orderBy && (await orderBy(message, context));
    // As everywhere in an expression, the text of a number is that number.
    const order =
      orderBy && sortKey((typeof written.orderBy === 'string' ? numberOf(rank) : undefined) ?? rank);
    const record = pack(toKept(message, as));

    if (emitter.crowded) await emitter.waitForRoom();
    exchange.assertLive();
    const entry = {
      key,
      messageId: message.id,
      record,
      endedBy,
      size: wanted,
      idle,
      age,
      interval,
      order,
    } as const;
    if (!(await outbox.add(entry))) context.log.debug({ step }, 'The message has been counted before');
  }

  return async (exchange) => {
    exchange.step = step;
    const force = forceHeader === undefined ? undefined : forceIn(exchange.message, forceHeader);
    if (force !== 'all') await join(exchange, force === 'group');
    if (force === 'all' || force === 'all-inclusive') await outbox.endAll();
    exchange.ended = 'absorbed';
  };
};

function forceIn({ headers }: Message, name: string): 'group' | 'all' | 'all-inclusive' | undefined {
  const value = Object.hasOwn(headers, name) ? headers[name] : null;
  if (value === 'group' || value === 'all' || value === 'all-inclusive') return value;
  if (value === null || value === false || value === 'false') return undefined;
  throw invalid(`The header '${name}' must be group, all or all-inclusive`);
}

function toSize(value: unknown): number | undefined {
  if (value === undefined || value === null) return undefined;
  const size = wholeNumberOf(value);
  if (size !== undefined && size >= 1) return size;
  throw invalid("A group's size must be a whole number, 1 or more");
}

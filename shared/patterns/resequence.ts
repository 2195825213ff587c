import type { z } from 'zod';
import { NO_BATCHES } from '../core/batch-stack.ts';
import { ConfigError, invalid, Unavailable } from '../core/errors.ts';
import { HEADER } from '../core/headers.ts';
import { derivedId } from '../core/ids.ts';
import type { Headers } from '../core/message.ts';
import { durationOption, numberOption, parseOptions } from '../core/options.ts';
import { pack, unpack } from '../core/packing.ts';
import { computedOption, requireKey, wholeNumberOf } from './computed.ts';
import { Emitter, groupOptions, LONGEST_WAIT_FOR_ROOM, ROOM_CHECK } from './groups/emitter.ts';
import { afterCallback, type Pattern, pause } from './pattern.ts';

const resequenceOptions = groupOptions.omit({ stream: true }).extend({
  /** The position at which each key begins. Without it, a key's first message waits for `gap`. */
  first: numberOption(Number.MIN_SAFE_INTEGER).optional(),
  /** How long a message waits for those before it. */
  gap: durationOption().default(5000),
  /** With this many of one key waiting, no gap is waited for, and later messages are held back. */
  capacity: numberOption(1).default(10_000),
});

export type ResequenceOptions = z.input<typeof resequenceOptions>;

/** A stored format. */
type Kept = [body: unknown, id: string, headers: Headers];

/** The later steps run for one message of a key at a time, in the whole fleet, each when the one before has ended. */
export const resequence: Pattern<'resequence'> = async ({ id: step, options }, next, tools) => {
  const { settings } = tools;
  const { by: givenKey, position: givenPosition, ...rest } = options as Record<string, unknown>;
  const by = computedOption(givenKey, 'resequence: by', settings) ?? (() => 'all');
  const positionOf = computedOption(givenPosition, 'resequence: position', settings);
  if (!positionOf) throw new ConfigError("resequence needs a position, as in '${header.seq}'");
  const { first, gap, capacity, ...emission } = parseOptions(resequenceOptions, rest, 'resequence', settings);
  const outbox = (await tools.store()).sequences(`${tools.stage}/${step}`);

  const emitter = new Emitter(
    {
      ...emission,
      step,
      outbox,
      deadlines: { every: Math.min(1000, gap), tick: () => outbox.tick() },
      describe({ origin, completedBy }) {
        const [body, id, headers] = unpack(origin) as Kept;
        return {
          id,
          headers: { ...headers, [HEADER.completedBy]: completedBy },
          batches: NO_BATCHES,
          body: () => body,
        };
      },
    },
    tools,
  );
  tools.feed(emitter, next);

  return afterCallback(step, by, async (exchange, keyValue) => {
    const { message, context } = exchange;
    const key = requireKey(keyValue, "sequence's", 'by');
    const position = wholeNumberOf(await positionOf(message, context));
    if (position === undefined) throw invalid("A message's position in its sequence must be a whole number");
    const record = pack([message.body, message.id, message.headers] satisfies Kept);
    const { remember } = emission;
    const entry = { key, position, messageId: derivedId(message.id), record, first, gap, capacity, remember };

    if (emitter.crowded) await emitter.waitForRoom();
    exchange.assertLive();
    for (let waited = 0; (await outbox.add(entry)) === 'full'; waited += ROOM_CHECK) {
      if (waited >= LONGEST_WAIT_FOR_ROOM || emitter.paused)
        throw new Unavailable(`${capacity} messages of its key are waiting in '${step}'`);
      await pause(exchange, ROOM_CHECK, tools);
    }
    exchange.ended = 'absorbed';
  });
};

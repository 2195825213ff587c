import { z } from 'zod';
import type { Callback, Context } from '../../core/context.ts';
import { ConfigError } from '../../core/errors.ts';
import type { Message } from '../../core/message.ts';
import { durationOption, numberOption, parseOptions } from '../../core/options.ts';
import { pack, unpack } from '../../core/packing.ts';
import { isPlainObject } from '../../core/values.ts';
import { computedOption, requireKey } from '../computed.ts';
import type { Toolkit } from '../pattern.ts';

const cacheOptions = z.object({
  /** The reply's key. */
  by: z.unknown().optional(),
  /** How long a reply is used, from when it was asked for. 0 turns the cache off. */
  keep: durationOption(0),
  /** The most replies that one replica keeps. The oldest goes first. */
  size: numberOption(1).default(10_000),
});

export interface CacheOptions<Body> extends Omit<z.input<typeof cacheOptions>, 'by'> {
  /** Messages with the same key get the same reply, so it must hold all that the reply depends on. */
  readonly by: Callback<Body, unknown> | string;
}

/** Gives the reply that is kept for the message's key, or else asks and keeps that. A failure is never kept. */
type ReplyCache = (message: Message, context: Context, ask: () => Promise<unknown>) => Promise<unknown>;

export function replyCache(given: unknown, { settings, clock }: Toolkit): ReplyCache | undefined {
  if (given === undefined) return undefined;
  const by = isPlainObject(given) && computedOption(given.by, "enrich: the cache's by", settings);
  if (!by)
    throw new ConfigError("enrich: cache needs a key and a time, as in { by: '${body.id}', keep: '1m' }");
  const { keep: lifetime, size } = parseOptions(cacheOptions, given, "enrich's cache", settings);
  if (lifetime === 0) return undefined;
  /** Each message gets a copy of its own, so that a callback which changes it changes no other's. */
  const kept = new Map<string, { readonly packed: string; readonly until: number }>();

  return async (message, context, ask) => {
    const key = requireKey(await by(message, context), "cache's", 'by');
    const [now, found] = [clock.now(), kept.get(key)];
    if (found && now < found.until) return unpack(found.packed);

    const packed = pack(await ask());
    kept.delete(key);
    kept.set(key, { packed, until: now + lifetime });
    for (const oldest of kept.keys()) {
      if (kept.size <= size) break;
      kept.delete(oldest);
    }
    return unpack(packed);
  };
}

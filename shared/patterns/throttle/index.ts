import { z } from 'zod';
import { ConfigError } from '../../core/errors.ts';
import type { Exchange } from '../../core/exchange.ts';
import { derivedId } from '../../core/ids.ts';
import { holdLease } from '../../core/lease.ts';
import { deferred, type MaybePromise } from '../../core/maybe-async.ts';
import { booleanOption, durationOption, numberOption, parseOptions } from '../../core/options.ts';
import { computedOption, requireKey } from '../computed.ts';
import { afterCallback, type Pattern, stateName, stateNameOption, type Toolkit } from '../pattern.ts';
import { Turnstile, type TurnstileSetup } from './turnstile.ts';

const throttleOptions = stateNameOption.extend({
  /** At most this many pass in any stretch of `per`. */
  rate: numberOption(1, 100_000).optional(),
  /** The time that `rate` is for. */
  per: durationOption().default(1000),
  /** At most this many are in the later steps at once, to the end of the route or the block. */
  concurrency: numberOption(1, 100_000).optional(),
  /** Fails a message that cannot pass at once with `Throttled`, in place of waiting. */
  reject: booleanOption().default(false),
  /** How long a replica that has died keeps its places. */
  lease: durationOption(100).default(10_000),
});

export type ThrottleOptions = z.input<typeof throttleOptions>;

type Gate = (key: string, exchange: Exchange) => MaybePromise<void>;

export const throttle: Pattern<'throttle'> = async ({ id, options }, next, tools) => {
  const { by: given, ...rest } = options as Record<string, unknown>;
  const by = computedOption(given, 'throttle: by', tools.settings) ?? (() => 'all');
  const { name, rate, per, concurrency, ...shared } = parseOptions(
    throttleOptions,
    rest,
    'throttle',
    tools.settings,
  );
  if ((rate ?? concurrency) === undefined)
    throw new ConfigError('throttle needs a rate, a concurrency or both');
  const store = await tools.store();
  const setupOf = (kind: string, limit: number, period?: number): TurnstileSetup => ({
    ...shared,
    limit,
    period,
    permits: store.permits(`${stateName(name, id, tools)}/${kind}`),
    clock: tools.clock,
    waiting: ({ batches }, duration) => tools.partHeld(batches, duration),
  });

  // The rate is last, so that nothing waits between its count and the later steps.
  const byRate = rate && new Turnstile(setupOf('rate', rate, per));
  const onward: Gate = (key, exchange) =>
    byRate ? byRate.pass(key, exchange, () => next(exchange)) : next(exchange);
  const enter = concurrency ? limitConcurrency(setupOf('concurrency', concurrency), onward, tools) : onward;
  return afterCallback(id, by, (exchange, key) =>
    enter(derivedId(requireKey(key, "throttle's", 'by')), exchange),
  );
};

function limitConcurrency(setup: TurnstileSetup, onward: Gate, { clock, log }: Toolkit): Gate {
  const { permits, lease } = setup;
  const turnstile = new Turnstile(setup);
  return (key, exchange) =>
    turnstile.pass(key, exchange, async (permit) => {
      // A step that hangs must not keep its place once its unit has been given up.
      const over = deferred();
      const forget = exchange.onEnd(() => over.resolve());
      const renew = () => permits.hold(key, [permit], lease).then(() => true);
      try {
        await holdLease({ clock, log, duration: lease }, renew, () =>
          Promise.race([onward(key, exchange), over.promise]),
        );
      } finally {
        forget();
        await turnstile.giveBack(key, permit);
      }
    });
}

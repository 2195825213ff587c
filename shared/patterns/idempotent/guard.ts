import type { z } from 'zod';
import type { Ending } from '../../core/end-hooks.ts';
import { ignore, tooLarge, Unavailable } from '../../core/errors.ts';
import type { Exchange } from '../../core/exchange.ts';
import { derivedId, fractionOf, freshId } from '../../core/ids.ts';
import { keepLease, leaseLost } from '../../core/lease.ts';
import { booleanOption, durationOption, parseOptions } from '../../core/options.ts';
import type { Step } from '../../core/steps.ts';
import { computedOption, requireKey } from '../computed.ts';
import { pause, stateName, stateNameOption, type Toolkit } from '../pattern.ts';

const idempotentOptions = stateNameOption.extend({
  /** For how long a key that is done counts as seen. */
  remember: durationOption().default(86_400_000),
  /** How long a replica may show no sign of life before another works on its key. */
  lease: durationOption(100).default(10_000),
  /** With false, a duplicate goes on, with the property `duplicate`. */
  skipDuplicate: booleanOption().default(true),
});

export type IdempotentOptions = z.input<typeof idempotentOptions>;

/** A key that an exchange has leased. */
export interface Holding {
  readonly depth: number;
  /** Its steps have run, and it waits only for its unit to end. */
  ran: boolean;
  settle(failure: Ending): Promise<void>;
}

/** The keys that each outermost unit holds. */
const HELD = new WeakMap<object, Map<string, Holding>>();
/** Each is renewed until the unit ends. */
const MOST_HELD = 10_000;
const ASK_EVERY = 100;
/** Most work is over by then. */
const SHORT_WAIT = 1000;

/** A key counts as done only once its work is durable. Until then it is leased, so a crash leaves it to the next. */
export async function openGuard({ id, options }: Step<'idempotent' | 'idempotentBlock'>, tools: Toolkit) {
  const { clock, log, settings } = tools;
  const { by: given, ...rest } = options as Record<string, unknown>;
  const keyOf = computedOption(given, 'idempotent: by', settings) ?? ((message) => message.id);
  const { name, remember, lease, skipDuplicate } = parseOptions(
    idempotentOptions,
    rest,
    'idempotent',
    settings,
  );
  const state = stateName(name, id, tools);
  const marks = (await tools.store()).marks(state);

  /** How long to wait in place for a key that another unit has. */
  function patienceOf({ unit: { root } }: Exchange, holdsOthers: boolean): number {
    // That unit may be waiting for one of those. Each gives up at another time, so one of them wins.
    if (holdsOthers) return SHORT_WAIT * (1 + 2 * fractionOf(String(clock.now()), root.id));
    // A retry would lose its place in the order, or its caller.
    return tools.ordered || root.work.caller ? Infinity : SHORT_WAIT;
  }

  function hold(
    exchange: Exchange,
    held: Map<string, Holding>,
    [key, token, doer]: [string, string, string],
  ): Holding {
    const renew = () => marks.renew(key, token, lease);
    const stopRenewing = keepLease({ clock, log, duration: lease }, renew, () =>
      exchange.unit.root.giveUp(leaseLost()),
    );
    const holding: Holding = {
      depth: exchange.depth,
      ran: false,
      async settle(failure) {
        if (held.get(state + key) !== holding) return;
        // One that cannot be released runs out. One that is done is held until that is stored.
        if (!failure) await marks.finish(key, doer, remember);
        held.delete(state + key);
        await stopRenewing();
        forget();
        if (failure) await marks.release(key, token).catch(ignore);
      },
    };
    held.set(state + key, holding);
    const forget = exchange.onEnd((failure) => holding.settle(failure));
    exchange.assertLive();
    return holding;
  }

  async function claim(exchange: Exchange): Promise<Holding | 'repeat' | 'duplicate'> {
    exchange.step = id;
    const key = derivedId(requireKey(await keyOf(exchange.message, exchange.context), "message's", 'by'));
    const [token, doer] = [freshId(), tools.outputId(exchange)];
    const held = HELD.get(exchange.unit.root) ?? new Map<string, Holding>();
    HELD.set(exchange.unit.root, held);
    if (held.size >= MOST_HELD)
      throw tooLarge(
        `A message may hold ${MOST_HELD} keys at most. Give idempotent a block, after which its key is done`,
      );

    const patience = patienceOf(exchange, held.size > 0);
    for (let waited = 0; ;) {
      exchange.assertLive();
      const found = await marks.claim(key, token, doer, lease);
      if (found === 'claimed') return hold(exchange, held, [key, token, doer]);
      if (found !== 'busy') return found;
      // Its own unit has the key. A branch beside it may yet fail, but neither one that has run nor a caller would let go.
      const own = held.get(state + key);
      if (own && (own.ran || own.depth < exchange.depth)) return 'duplicate';
      if (!own && (waited += ASK_EVERY) > patience)
        throw new Unavailable('Another message with its key is being worked on', { code: 'DROVER_BUSY' });
      await pause(exchange, ASK_EVERY, tools);
    }
  }
  return { claim, skipDuplicate };
}

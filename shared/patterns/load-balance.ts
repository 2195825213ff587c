import { z } from 'zod';
import type { ErrorTest } from '../core/error-match.ts';
import { ConfigError, ignore, isRejection, messageOf } from '../core/errors.ts';
import type { Exchange, Processor } from '../core/exchange.ts';
import { fractionOf } from '../core/ids.ts';
import { booleanOption, callbackOption, numberOption, parseOptions } from '../core/options.ts';
import { computedOption, requireKey } from './computed.ts';
import type { Pattern } from './pattern.ts';
import { request } from './request.ts';
import { send } from './send.ts';

const loadBalanceOptions = z.object({
  /** `failover` begins with the first endpoint. `sticky` needs `by`, and `weighted` needs `weights`. */
  policy: z.enum(['roundRobin', 'random', 'weighted', 'sticky', 'failover']).default('roundRobin'),
  /** Each endpoint's share. */
  weights: z.array(numberOption(0, 1_000_000)).readonly().optional(),
  /** After a failure, tries the other endpoints in turn: always, or for the errors that pass a test. */
  failover: z.union([callbackOption<ErrorTest>(), booleanOption()]).optional(),
  /** Waits for the reply, which becomes the body. */
  request: booleanOption().default(false),
});

export type LoadBalanceOptions = Omit<z.input<typeof loadBalanceOptions>, 'request'>;

const positionOfLargest = (values: readonly number[]): number => values.indexOf(Math.max(...values));

/** Each endpoint draws a lot for the key, so adding or removing one moves only that one's keys. */
const byLot = (names: readonly string[], weights: readonly number[], key: string): number =>
  positionOfLargest(weights.map((weight, at) => weight / -Math.log(fractionOf(names[at] ?? '', key))));

/** Takes turns by weight, with each endpoint's turns spread out. */
function inTurns(weights: readonly number[]): () => number {
  const total = weights.reduce((sum, weight) => sum + weight);
  let credits = weights.map(() => 0);
  return () => {
    credits = credits.map((credit, at) => credit + (weights[at] ?? 0));
    const chosen = positionOfLargest(credits);
    credits[chosen] = (credits[chosen] ?? 0) - total;
    return chosen;
  };
}

/** Whichever endpoint is chosen gets the same id, so a rerun that chooses another is still a repeat. */
export const loadBalance: Pattern<'loadBalance'> = async ({ id, endpoints, options }, next, tools) => {
  const { by: given, ...rest } = options as Record<string, unknown>;
  const by = computedOption(given, 'loadBalance: by', tools.settings);
  const parsed = parseOptions(loadBalanceOptions, rest, 'loadBalance', tools.settings);
  const { policy, weights = endpoints.map(() => 1), failover = policy === 'failover' } = parsed;
  if ((policy === 'sticky') !== (by !== undefined))
    throw new ConfigError("loadBalance: the policy 'sticky' and the option 'by' go together");
  if (
    (policy === 'weighted' && !parsed.weights) ||
    weights.length !== endpoints.length ||
    !weights.some(Boolean)
  )
    throw new ConfigError('loadBalance needs endpoints, and for weights one number each, not all 0');

  const calls: Processor[] = [];
  for (const endpoint of endpoints) {
    const call = parsed.request
      ? request({ kind: 'request', id, endpoint }, ignore, tools)
      : send({ kind: 'to', id, endpoint }, ignore, tools);
    calls.push(await call);
  }
  const names = endpoints.map(({ uri }) => uri);
  const nextInTurn = inTurns(weights);

  async function choose({ message, context, unit }: Exchange): Promise<number> {
    if (by) return byLot(names, weights, requireKey(await by(message, context), "load balancer's", 'by'));
    if (policy === 'random') return byLot(names, weights, `${unit.attempt} ${message.id}`);
    return policy === 'failover' ? 0 : nextInTurn();
  }

  return async (exchange) => {
    exchange.step = id;
    const first = await choose(exchange);
    for (let tried = 1; ; tried++) {
      const at = (first + tried - 1) % calls.length;
      exchange.assertLive();
      try {
        await calls[at]?.(exchange);
        break;
      } catch (error) {
        const worthIt =
          typeof failover === 'function'
            ? failover(error, exchange.message)
            : failover && !isRejection(error);
        if (!worthIt || tried === calls.length || !exchange.live) throw error;
        exchange.context.log.warn(
          { step: id },
          `Failing over from '${names[at] ?? ''}': ${messageOf(error)}`,
        );
      }
    }
    return next(exchange);
  };
};

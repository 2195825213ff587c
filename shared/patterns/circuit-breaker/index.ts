import type { z } from 'zod';
import { isRejection, Unavailable } from '../../core/errors.ts';
import type { Exchange } from '../../core/exchange.ts';
import { withFailure } from '../../core/message.ts';
import { durationOption, parseOptions } from '../../core/options.ts';
import { Fork } from '../blocks/fork.ts';
import { firstBlock, goOn, type Pattern } from '../pattern.ts';
import { runWithin } from '../timeout.ts';
import { Breaker, breakerOptions } from './breaker.ts';

const options = breakerOptions.extend({
  /** A call that takes longer has failed. */
  timeout: durationOption().optional(),
});

export type CircuitBreakerOptions = z.input<typeof options>;

/** A circuit breaker did not make the call. Like any outage, it uses up no attempt. */
export class CircuitOpen extends Unavailable {
  override name = 'CircuitOpen';

  constructor(step: string) {
    super(`The circuit of '${step}' is open`, { code: 'DROVER_CIRCUIT_OPEN' });
  }
}

export const circuitBreaker: Pattern<'circuitBreaker'> = async (step, next, tools) => {
  const { id, branches } = step;
  const { timeout, ...rest } = parseOptions(options, step.options, 'circuitBreaker', tools.settings);
  const breaker = new Breaker(rest, tools.clock, tools.log.child({ step: id }));
  const block = await firstBlock(step, tools);
  const fallback = branches[1] && (await tools.block(branches[1].steps));

  async function call(exchange: Exchange): Promise<void> {
    exchange.step = id;
    const report = breaker.admit();
    if (!report) throw new CircuitOpen(id);
    // A call that hangs until its unit times out must not keep its place among the trials.
    const forget = exchange.onEnd(() => report(true));
    try {
      await (timeout
        ? runWithin(exchange, block, timeout, tools.clock)
        : new Fork(exchange).runInPlace(block));
      report(false);
    } catch (error) {
      // A rejection is the message's fault: the service did answer.
      report(!isRejection(error));
      throw error;
    } finally {
      forget();
    }
  }

  return async (exchange) => {
    try {
      await call(exchange);
    } catch (error) {
      if (!fallback || isRejection(error) || !exchange.live) throw error;
      await new Fork(exchange, withFailure(exchange.message, error, exchange.step)).runInPlace(fallback);
    }
    return goOn(exchange, next);
  };
};

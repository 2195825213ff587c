import { type ErrorMatch, matchError } from '../core/error-match.ts';
import { messageOf } from '../core/errors.ts';
import type { Exchange, Processor } from '../core/exchange.ts';
import { withFailure } from '../core/message.ts';
import { Fork } from './blocks/fork.ts';
import { firstBlock, goOn, type Pattern } from './pattern.ts';

/** A catch and the finally begin with the message as it came to the try, so that their types hold. */
export const tryCatch: Pattern<'try'> = async (step, next, tools) => {
  const attempt = await firstBlock(step, tools);
  const catches: { match: ErrorMatch; block: Processor }[] = [];
  let cleanUp: Processor | undefined;
  for (const { match, steps } of step.branches.slice(1)) {
    if (match) catches.push({ match, block: await tools.block(steps) });
    else cleanUp = await tools.block(steps);
  }

  async function tryAndCatch(exchange: Exchange): Promise<void> {
    try {
      await new Fork(exchange).runInPlace(attempt);
    } catch (error) {
      exchange.assertLive();
      const { message, step: failedStep } = exchange;
      for (const { match, block } of catches) {
        const caught = matchError(match, error, message);
        if (caught)
          return new Fork(exchange, withFailure(message, caught.error, failedStep)).runInPlace(block);
      }
      throw error;
    }
  }

  return async (exchange) => {
    exchange.step = step.id;
    const before = exchange.message;
    try {
      await tryAndCatch(exchange);
    } catch (error) {
      const failedStep = exchange.step;
      if (!cleanUp || !exchange.live) throw error;
      await new Fork(exchange, withFailure(before, error, failedStep))
        .run(cleanUp)
        .catch((other: unknown) => {
          exchange.context.log.warn({ step: exchange.step }, `The finally failed too: ${messageOf(other)}`);
        });
      exchange.step = failedStep;
      throw error;
    }
    if (cleanUp) await new Fork(exchange, before).run(cleanUp);
    return goOn(exchange, next);
  };
};

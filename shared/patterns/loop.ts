import { setImmediate as nextTurn } from 'node:timers/promises';
import { z } from 'zod';
import { ConfigError, invalid, type Reject, tooLarge } from '../core/errors.ts';
import type { Exchange } from '../core/exchange.ts';
import { PROPERTY, withProperties } from '../core/message.ts';
import { numberOption, parseOptions } from '../core/options.ts';
import { Fork } from './blocks/fork.ts';
import { computedOption, testOption, wholeNumberOf } from './computed.ts';
import { firstBlock, goOn, type Pattern, STEPS_PER_TURN } from './pattern.ts';

const loopOptions = z.object({
  /** A message that needs more rounds than this is rejected. */
  maxRounds: numberOption(1).default(10_000),
});

export type LoopLimit = z.input<typeof loopOptions>;

export const loop: Pattern<'loop'> = async (step, next, tools) => {
  const { id } = step;
  const { times: count, while: test, ...rest } = step.options as Record<string, unknown>;
  const { maxRounds } = parseOptions(loopOptions, rest, 'loop', tools.settings);
  const times = computedOption(count, 'loop: times', tools.settings, numberOption(0, maxRounds));
  const holds = testOption(test, 'loop: while', tools.settings);
  if (!times && !holds) throw new ConfigError('loop needs times or while, or it would never end');
  const block = await firstBlock(step, tools);
  const tooMany = (): Reject =>
    tooLarge(`The loop needs more than ${maxRounds} rounds. If that is right, raise its option 'maxRounds'`);

  async function roundsFor({ message, context }: Exchange): Promise<number> {
    const rounds = times ? wholeNumberOf(await times(message, context)) : Infinity;
    if (rounds === undefined || rounds < 0) throw invalid("A loop's times must be a whole number, 0 or more");
    if (rounds > maxRounds && !holds) throw tooMany();
    return rounds;
  }

  return async (exchange) => {
    exchange.step = id;
    const outer = exchange.message.properties[PROPERTY.loopIndex];
    const rounds = await roundsFor(exchange);
    for (let index = 0; index < rounds && !exchange.ended; index++) {
      exchange.step = id;
      const message = withProperties(exchange.message, { [PROPERTY.loopIndex]: index });
      if (holds && !(await holds(message, exchange.context))) break;
      if (index >= maxRounds) throw tooMany();
      if ((index + 1) % STEPS_PER_TURN === 0) await nextTurn();
      const round = new Fork(exchange, message);
      round.path += `${id}#${index}/`;
      await round.runInPlace(block);
    }
    if (outer !== undefined)
      exchange.message = withProperties(exchange.message, { [PROPERTY.loopIndex]: outer });
    return goOn(exchange, next);
  };
};

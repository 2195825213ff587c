import { Fork } from './blocks/fork.ts';
import { firstBlock, type Pattern } from './pattern.ts';

export const wireTap: Pattern<'wireTap'> = async (step, next, tools) => {
  const block = await firstBlock(step, tools);
  return (exchange) => {
    // It lives as long as the unit, and not only as the block around it.
    const fork = new Fork(exchange, exchange.message, exchange.unit).apart(step.branches[0]?.steps ?? []);
    exchange.hold(step.id, exchange.unit.beside(fork.runBeside(block)));
    return next(exchange);
  };
};

import { Fork } from './blocks/fork.ts';
import { firstBlock, type Pattern } from './pattern.ts';

export const wireTap: Pattern<'wireTap'> = async (step, next, tools) => {
  const block = await firstBlock(step, tools);
  return (exchange) => {
    // It lives as long as the outermost unit, and not only as the block or subroutine around it.
    const fork = new Fork(exchange, exchange.message, exchange.unit.root).apart(
      step.branches[0]?.steps ?? [],
    );
    exchange.hold(step.id, fork.unit.beside(fork.runBeside(block)));
    return next(exchange);
  };
};

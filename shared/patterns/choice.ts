import type { Processor } from '../core/exchange.ts';
import { testFrom } from './computed.ts';
import { afterCallback, type Pattern } from './pattern.ts';

/** Each branch goes on into the rest of the route, so a filter or a split inside one governs the steps after it. */
export const choice: Pattern<'choice'> = async ({ id, branches }, next, tools) => {
  let otherwise = next;
  for (const [position, { test, steps }] of [...branches.entries()].reverse()) {
    const branch = await tools.compile(steps, next);
    const mark = `${id}:${position}/`;
    const enter: Processor = (exchange) => {
      exchange.path += mark;
      return branch(exchange);
    };
    const skip = otherwise;
    otherwise = test
      ? afterCallback(id, testFrom(test, tools.settings), (exchange, matches) =>
          (matches ? enter : skip)(exchange),
        )
      : enter;
  }
  return otherwise;
};

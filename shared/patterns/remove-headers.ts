import { withHeaders } from '../core/message.ts';
import { wildcard } from '../core/options.ts';
import { TRACE_HEADERS } from '../core/trace-context.ts';
import type { Pattern } from './pattern.ts';

export const removeHeaders: Pattern<'removeHeaders'> = ({ id, patterns, except }, next, { settings }) => {
  const anyOf = (list: readonly string[]) => {
    const tests = list.map((pattern) => wildcard(settings.fill(pattern), 'i'));
    return (name: string): boolean => tests.some((test) => test.test(name));
  };
  // A wildcard does not end the trace.
  const unnamed = [...TRACE_HEADERS].filter((name) => !patterns.some((each) => each.toLowerCase() === name));
  const [unwanted, spared] = [anyOf(patterns), anyOf([...except, ...unnamed])];

  return (exchange) => {
    exchange.step = id;
    const kept = Object.entries(exchange.message.headers).filter(([name]) => !unwanted(name) || spared(name));
    exchange.message = withHeaders(exchange.message, Object.fromEntries(kept));
    return next(exchange);
  };
};

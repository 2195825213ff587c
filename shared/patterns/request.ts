import { outputOf } from '../core/exchange.ts';
import type { Pattern } from './pattern.ts';

export const request: Pattern<'request'> = async ({ id, endpoint }, next, tools) => {
  const target = await tools.target(endpoint, 'request');

  return async (exchange) => {
    exchange.step = id;
    const { message, context } = exchange;
    const output = outputOf(exchange, tools.outputId(exchange));
    const { body, headers } = await target.request(output, context);
    exchange.assertLive();
    exchange.message = { ...message, body, headers: { ...message.headers, ...headers } };
    return next(exchange);
  };
};

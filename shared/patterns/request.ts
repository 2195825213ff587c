import { type Exchange, outputOf, type Target } from '../core/exchange.ts';
import type { Pattern, Toolkit } from './pattern.ts';

/** Makes the reply the exchange's body, and adds its headers. */
export async function ask(target: Target, exchange: Exchange, tools: Toolkit): Promise<void> {
  const { message, context } = exchange;
  const output = outputOf(exchange, tools.outputId(exchange));
  const { body, headers, properties = message.properties } = await target.request(output, context, exchange);
  exchange.assertLive();
  exchange.message = { id: message.id, body, headers: { ...message.headers, ...headers }, properties };
}

export const request: Pattern<'request'> = async ({ id, endpoint }, next, tools) => {
  const target = await tools.target(endpoint, 'request');

  return async (exchange) => {
    exchange.step = id;
    await ask(target, exchange, tools);
    return next(exchange);
  };
};

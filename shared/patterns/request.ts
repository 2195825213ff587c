import type { Answer, Output } from '../core/endpoint.ts';
import { type Exchange, outputOf, type Target } from '../core/exchange.ts';
import { mixedId } from '../core/ids.ts';
import type { Message } from '../core/message.ts';
import { mergeHeaders } from '../core/trace-context.ts';
import type { Pattern, Toolkit } from './pattern.ts';

/** A subroutine that has taken another message in has changed its id, and so changes its caller's. */
export const idAfter = (message: Message, request: Output, { id = request.id }: Answer): string =>
  id === request.id ? message.id : mixedId(message.id, id);

/** Makes the reply the exchange's body, and adds its headers. */
export async function ask(target: Target, exchange: Exchange, tools: Toolkit): Promise<void> {
  const { message, context } = exchange;
  const output = outputOf(exchange, tools.outputId(exchange));
  const answer = await target.request(output, context, exchange);
  const { body, headers, properties = message.properties } = answer;
  exchange.assertLive();
  exchange.message = {
    id: idAfter(message, output, answer),
    body,
    headers: mergeHeaders(message.headers, headers),
    properties,
  };
  if (answer.contentType) exchange.encoded = { body, contentType: answer.contentType };
}

export const request: Pattern<'request'> = async ({ id, endpoint }, next, tools) => {
  const target = await tools.target(endpoint, 'request');

  return async (exchange) => {
    exchange.step = id;
    await ask(target, exchange, tools);
    return next(exchange);
  };
};

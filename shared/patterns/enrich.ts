import { withBody } from '../core/message.ts';
import { afterCallback, type Pattern } from './pattern.ts';
import { idAfter } from './request.ts';

export const enrich: Pattern<'enrich'> = async ({ id, endpoint, request, merge }, next, tools) => {
  const target = await tools.target(endpoint, 'request');

  return afterCallback(id, request ?? (({ body }) => body), async (exchange, question) => {
    const { message, context } = exchange;
    const output = { id: tools.outputId(exchange), message: withBody(message, question) };
    const reply = await target.request(output, context, exchange);
    const body = merge ? await merge(message, reply.body, context) : reply.body;
    exchange.assertLive();
    exchange.message = { ...message, id: idAfter(message, output, reply), body };
    return next(exchange);
  });
};

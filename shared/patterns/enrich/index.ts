import { invalid } from '../../core/errors.ts';
import { withBody } from '../../core/message.ts';
import type { Pattern } from '../pattern.ts';
import { idAfter } from '../request.ts';
import { replyCache } from './cache.ts';

export const enrich: Pattern<'enrich'> = async (
  { id: step, endpoint, request, merge, cache },
  next,
  tools,
) => {
  const cached = replyCache(cache, tools);
  const target = await tools.target(endpoint, 'request');

  return async (exchange) => {
    exchange.step = step;
    const { message, context } = exchange;
    let { id } = message;
    const ask = async (): Promise<unknown> => {
      const question = request ? await request(message, context) : message.body;
      exchange.assertLive();
      const output = { id: tools.outputId(exchange), message: withBody(message, question) };
      const answer = await target.request(output, context, exchange);
      id = idAfter(message, output, answer);
      // A rerun that found the reply in the cache would make other ids.
      if (cached && id !== message.id) throw invalid('A subroutine that takes a message in cannot be cached');
      return answer.body;
    };
    const reply = await (cached ? cached(message, context, ask) : ask());
    const body = merge ? await merge(message, reply, context) : reply;
    exchange.assertLive();
    exchange.message = { ...message, id, body };
    return next(exchange);
  };
};

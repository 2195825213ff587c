import { openCodec } from '../core/format.ts';
import { andThen, isPending } from '../core/maybe-async.ts';
import { withBody } from '../core/message.ts';
import { toContent } from '../formats/content.ts';
import type { Pattern } from './pattern.ts';

export const unmarshal: Pattern<'unmarshal'> = async ({ id, format }, next, tools) => {
  const { decode } = await openCodec(format, tools.settings);
  return (exchange) => {
    exchange.step = id;
    const { message, context } = exchange;
    const onEnd = (release: () => unknown) => exchange.onEnd(release);
    const decoded = decode(toContent(message.body), { message, context, onEnd });
    return andThen(decoded, (body) => {
      if (isPending(decoded)) exchange.assertLive();
      exchange.message = withBody(message, body);
      return next(exchange);
    });
  };
};

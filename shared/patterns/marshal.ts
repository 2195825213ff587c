import { openCodec } from '../core/format.ts';
import { withBody } from '../core/message.ts';
import { afterCallback, type Pattern } from './pattern.ts';

export const marshal: Pattern<'marshal'> = async ({ id, format }, next, { settings }) => {
  const { encode, contentType } = await openCodec(format, settings);
  return afterCallback(
    id,
    (message, context) => encode(message.body, { message, context }),
    (exchange, body) => {
      exchange.message = withBody(exchange.message, body);
      exchange.encoded = { body, contentType };
      return next(exchange);
    },
  );
};

import { withBody } from '../core/message.ts';
import { afterCallback, type Pattern } from './pattern.ts';

export const map: Pattern<'map'> = ({ id, callback }, next) =>
  afterCallback(id, callback, (exchange, body) => {
    exchange.message = withBody(exchange.message, body);
    return next(exchange);
  });

import { testFrom } from './computed.ts';
import { afterCallback, type Pattern } from './pattern.ts';

export const filter: Pattern<'filter'> = ({ id, callback }, next, { settings }) =>
  afterCallback(id, testFrom(callback, settings), (exchange, passes) => {
    if (passes) return next(exchange);
    exchange.ended = 'filtered';
  });

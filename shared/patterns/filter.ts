import { afterCallback, type Pattern } from './pattern.ts';

export const filter: Pattern<'filter'> = ({ id, callback }, next) =>
  afterCallback(id, callback, (exchange, passes) => {
    if (passes) return next(exchange);
    exchange.ended = 'filtered';
  });

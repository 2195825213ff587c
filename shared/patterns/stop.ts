import type { Pattern } from './pattern.ts';

export const stop: Pattern<'stop'> =
  ({ id }) =>
  (exchange) => {
    exchange.step = id;
    exchange.ended = 'stopped';
  };

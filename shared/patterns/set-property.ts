import { withProperties } from '../core/message.ts';
import { givenValue } from './computed.ts';
import { afterCallback, type Pattern } from './pattern.ts';

export const setProperty: Pattern<'setProperty'> = ({ id, name, value }, next, { settings }) =>
  afterCallback(id, givenValue(value, settings), (exchange, result) => {
    exchange.message = withProperties(exchange.message, { [name]: result });
    return next(exchange);
  });

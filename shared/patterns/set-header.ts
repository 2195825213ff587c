import { ConfigError, invalid } from '../core/errors.ts';
import { isHeaderValue, omitHeaders, RESERVED_PREFIX } from '../core/headers.ts';
import { withHeaders } from '../core/message.ts';
import { kindOf } from '../core/values.ts';
import { givenValue } from './computed.ts';
import { afterCallback, type Pattern } from './pattern.ts';

export const setHeader: Pattern<'setHeader'> = ({ id, name, value }, next, { settings }) => {
  if (!name || name.startsWith(RESERVED_PREFIX)) {
    throw new ConfigError(
      `'${name}' cannot name a header: it is empty, or starts with Drover's own '${RESERVED_PREFIX}'`,
    );
  }
  const only = new Set([name]);

  return afterCallback(id, givenValue(value, settings), (exchange, result) => {
    const { message } = exchange;
    if (result !== undefined && !isHeaderValue(result)) {
      throw invalid(
        `The header '${name}' cannot hold ${kindOf(result)}. Use text, a number, a boolean, null or bytes, or lists and objects of them`,
      );
    }
    const headers =
      result === undefined ? omitHeaders(message.headers, only) : { ...message.headers, [name]: result };
    exchange.message = withHeaders(message, headers);
    return next(exchange);
  });
};

import { ConfigError, invalid } from '../core/errors.ts';
import type { BodyCheck } from '../core/format.ts';
import { checkerOf, isSchema } from '../core/schema.ts';
import { template, textOf } from '../expressions/template.ts';
import { testOption } from './computed.ts';
import { map } from './map.ts';
import { afterCallback, type Pattern } from './pattern.ts';

export const validate: Pattern<'validate'> = async ({ id, check, reason }, next, tools) => {
  if ('openCheck' in Object(check)) {
    const test = await (check as BodyCheck).openCheck(tools.settings);
    return afterCallback(id, ({ body }) => test(body), next);
  }
  if (isSchema(check)) {
    const checked = checkerOf(check);
    return map({ kind: 'map', id, callback: ({ body }) => checked(body) }, next, tools);
  }
  const test = testOption(check, 'validate takes a schema. A test', tools.settings);
  if (!test) throw new ConfigError('validate takes a schema, a function or an expression');
  const usual = `The message fails ${typeof check === 'string' ? check : `the test of '${id}'`}`;
  const why = reason === undefined ? () => usual : template(reason, tools.settings);

  return afterCallback(id, test, (exchange, passes) => {
    if (!passes) throw invalid(textOf(why(exchange.message, exchange.context)));
    return next(exchange);
  });
};

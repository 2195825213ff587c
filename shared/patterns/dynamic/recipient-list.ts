import { derivedId } from '../../core/ids.ts';
import { PROPERTY, withProperties } from '../../core/message.ts';
import { parseOptions } from '../../core/options.ts';
import { FanOut, type Leg } from '../blocks/fan-out.ts';
import { Fork } from '../blocks/fork.ts';
import { multicastOptions } from '../multicast.ts';
import type { Pattern } from '../pattern.ts';
import { dynamicCaller } from './targets.ts';
import { allowOption, manyUris } from './uris.ts';

const recipientListOptions = multicastOptions.extend(allowOption.shape);
const MOST_AT_ONCE = 100;

/** With a `merge` it requests, and otherwise it sends. */
export const recipientList: Pattern<'recipientList'> = ({ kind, id: step, uri, options }, next, tools) => {
  const { allow, parallel, ...rest } = parseOptions(recipientListOptions, options, kind, tools.settings);
  const urisFor = manyUris(kind, uri, allow, tools);
  const call = dynamicCaller(rest.merge ? 'request' : 'to', tools);
  const setup = { ...rest, step, concurrency: parallel ? MOST_AT_ONCE : 1, clock: tools.clock };

  return async (exchange) => {
    exchange.step = step;
    const times = new Map<string, number>();
    const legs = (await urisFor(exchange)).map((recipient): Leg => {
      const fork = new Fork(exchange, withProperties(exchange.message, { [PROPERTY.recipient]: recipient }));
      // By name, so that each recipient's id stays if a rerun finds another list.
      const time = (times.get(recipient) ?? 0) + 1;
      times.set(recipient, time);
      fork.path += `${step}:${derivedId(recipient)}#${time}/`;
      return [fork, (leg) => call(recipient, leg)];
    });
    await new FanOut(exchange, setup).run(legs);
    return next(exchange);
  };
};

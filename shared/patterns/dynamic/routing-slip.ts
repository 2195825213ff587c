import { parseOptions } from '../../core/options.ts';
import { Fork } from '../blocks/fork.ts';
import { goOn, type Pattern } from '../pattern.ts';
import { dynamicCaller } from './targets.ts';
import { allowOption, manyUris } from './uris.ts';

/** Requests each endpoint in turn, with the reply of the one before. A reply with no result ends the route. */
export const routingSlip: Pattern<'routingSlip'> = ({ kind, id, uri, options }, next, tools) => {
  const urisFor = manyUris(kind, uri, parseOptions(allowOption, options, kind).allow, tools);
  const call = dynamicCaller('request', tools);

  return async (exchange) => {
    exchange.step = id;
    const stops = await urisFor(exchange);
    await new Fork(exchange).runInPlace(async (slip) => {
      for (const [position, stop] of stops.entries()) {
        slip.path = `${exchange.path}${id}#${position}/`;
        await call(stop, slip);
        if (slip.message.body === undefined) slip.ended = 'filtered';
        if (slip.ended) return;
      }
    });
    return goOn(exchange, next);
  };
};

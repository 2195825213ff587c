import type { Processor } from '../../core/exchange.ts';
import { parseOptions } from '../../core/options.ts';
import type { Step } from '../../core/steps.ts';
import type { Toolkit } from '../pattern.ts';
import { dynamicCaller } from './targets.ts';
import { type Allowed, allowOption, oneUri } from './uris.ts';

/** `toD` and `requestD`. */
export function toDynamic(
  { kind, id, uri, options }: Step<'toD' | 'requestD'>,
  next: Processor,
  tools: Toolkit,
): Processor {
  const { allow, ...forEndpoint } = options as Allowed;
  const uriFor = oneUri(
    kind,
    uri,
    parseOptions(allowOption, { allow }, kind).allow,
    Object.keys(forEndpoint),
    tools,
  );
  const call = dynamicCaller(kind === 'toD' ? 'to' : 'request', tools, forEndpoint);
  return async (exchange) => {
    exchange.step = id;
    await call(await uriFor(exchange), exchange);
    return next(exchange);
  };
}

import { ConfigError, invalid } from '../../core/errors.ts';
import { type Exchange, outputOf } from '../../core/exchange.ts';
import { TargetCache } from '../../core/target-cache.ts';
import type { Toolkit } from '../pattern.ts';
import { ask } from '../request.ts';

/** Makes the means to send to, or request, URIs that come from messages. One that cannot be opened rejects its message. */
export function dynamicCaller(
  purpose: 'to' | 'request',
  tools: Toolkit,
  options: Record<string, unknown> = {},
): (uri: string, exchange: Exchange) => Promise<void> {
  const targets = new TargetCache();
  const open = (uri: string) =>
    tools.target({ uri, options, literal: true }, purpose).catch((error: unknown) => {
      throw error instanceof ConfigError ? invalid(error.message) : error;
    });

  return (uri, exchange) =>
    targets.use(
      uri,
      () => open(uri),
      async (target) => {
        exchange.assertLive();
        if (purpose === 'request') await ask(target, exchange, tools);
        else await target.send(outputOf(exchange, tools.outputId(exchange)), exchange.context, exchange);
        exchange.assertLive();
      },
    );
}

import { NO_BATCHES } from '../core/batch-stack.ts';
import { outputOf, type Processor } from '../core/exchange.ts';
import type { Step } from '../core/steps.ts';
import type { Toolkit } from './pattern.ts';

/** `to` and `forward`. What a send hands on is still this unit's duty until the send is confirmed. */
export async function send(
  step: Step<'to' | 'forward'>,
  next: Processor,
  tools: Toolkit,
): Promise<Processor> {
  const { kind, id, endpoint } = step;
  const target = await tools.target(endpoint, kind);
  const behind = tools.batchesBehind([step]);

  return (exchange) => {
    exchange.step = id;
    const innermost = exchange.batches.at(-1);
    const carriesPart = innermost !== undefined && behind.has(innermost.name);
    const replyAddress = kind === 'forward' ? exchange.caller?.address : undefined;
    const batches = carriesPart ? exchange.batches : undefined;
    const output = outputOf(exchange, tools.outputId(exchange), batches, replyAddress);
    return target.send(output, exchange.context, exchange).then(() => {
      exchange.assertLive();
      if (carriesPart) exchange.batches = NO_BATCHES;
      if (replyAddress) exchange.caller = undefined;
      return next(exchange);
    });
  };
}

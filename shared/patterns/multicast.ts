import type { z } from 'zod';
import type { Processor } from '../core/exchange.ts';
import { booleanOption, parseOptions } from '../core/options.ts';
import { FanOut, fanOutOptions, type Leg } from './blocks/fan-out.ts';
import { Fork } from './blocks/fork.ts';
import type { Pattern } from './pattern.ts';

export const multicastOptions = fanOutOptions.extend({
  /** All at once, not in turn. */
  parallel: booleanOption().default(false),
});

export type MulticastOptions = Omit<z.input<typeof multicastOptions>, 'merge'>;

export const multicast: Pattern<'multicast'> = async ({ id: step, branches, options }, next, tools) => {
  const { parallel, ...rest } = parseOptions(multicastOptions, options, 'multicast', tools.settings);
  const setup = { ...rest, step, concurrency: parallel ? branches.length : 1, clock: tools.clock };
  const blocks: { block: Processor; behind: ReadonlySet<string> }[] = [];
  for (const { steps } of branches)
    blocks.push({ block: await tools.block(steps), behind: tools.batchesBehind(steps) });

  return async (exchange) => {
    exchange.step = step;
    const batch = exchange.batches.at(-1)?.name ?? '';
    const legs = blocks.map(({ block, behind }, at): Leg => {
      const fork = new Fork(exchange).apart(branches[at]?.steps ?? []);
      return [behind.has(batch) ? fork.withPart() : fork, block];
    });
    await new FanOut(exchange, setup).run(legs);
    return next(exchange);
  };
};

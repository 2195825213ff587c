import type { z } from 'zod';
import { PROPERTY, withProperties } from '../../core/message.ts';
import { numberOption, parseOptions } from '../../core/options.ts';
import { FanOut, fanOutOptions, type Leg } from '../blocks/fan-out.ts';
import { Fork } from '../blocks/fork.ts';
import { afterCallback, firstBlock, type Pattern } from '../pattern.ts';
import { chunkOption, partsOf } from './parts.ts';

const splitBlockOptions = fanOutOptions.extend({
  ...chunkOption.shape,
  /** How many of one message's parts run at once. */
  concurrency: numberOption(1, 65_535).default(1),
});

export type SplitBlockOptions = Omit<z.input<typeof splitBlockOptions>, 'merge' | 'chunk'>;

/** The parts share their input's unit of work: it goes on only when all have succeeded, and is retried whole. */
export const splitBlock: Pattern<'splitBlock'> = async (step, next, tools) => {
  const { id, callback, options } = step;
  const { chunk, ...rest } = parseOptions(splitBlockOptions, options, 'split', tools.settings);
  const setup = { ...rest, step: id, clock: tools.clock };
  const block = await firstBlock(step, tools);

  return afterCallback(id, callback, async (exchange, values) => {
    const { message, path } = exchange;
    async function* legs(): AsyncGenerator<Leg> {
      let index = 0;
      for await (const body of partsOf(values, chunk)) {
        const part = { ...message, body, id: tools.outputId({ path, step: id, message }, index) };
        yield [new Fork(exchange, withProperties(part, { [PROPERTY.splitIndex]: index++ })), block];
      }
    }
    await new FanOut(exchange, setup).run(legs());
    return next(exchange);
  });
};

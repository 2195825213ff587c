import { setImmediate as nextTurn } from 'node:timers/promises';
import type { z } from 'zod';
import { NO_BATCHES } from '../../core/batch-stack.ts';
import { ignore, Reject } from '../../core/errors.ts';
import type { Exchange } from '../../core/exchange.ts';
import { numberOption, parseOptions } from '../../core/options.ts';
import { Semaphore } from '../../core/semaphore.ts';
import { SideWork } from '../../core/side-work.ts';
import { TaskGroup } from '../../core/task-group.ts';
import { entryOf } from '../../core/values.ts';
import { afterCallback, type Pattern, STEPS_PER_TURN } from '../pattern.ts';
import { BatchProgress } from './batch-progress.ts';
import { chunkOption, type Parts, partsOf } from './parts.ts';

const splitOptions = chunkOption.extend({
  /** How many parts one replica works on at once. 250, or 1 if the source's concurrency is 1. */
  concurrency: numberOption(1, 65_535).optional(),
});

export interface SplitOptions extends Omit<z.input<typeof splitOptions>, 'chunk'> {
  /** Makes the parts a batch, for the `gather` of the same name. The split must give the same parts on a rerun. */
  readonly batch?: string;
}

export const split: Pattern<'split'> = async ({ id, callback, batch: name, options }, next, tools) => {
  const { chunk, concurrency = tools.ordered ? 1 : 250 } = parseOptions(
    splitOptions,
    options,
    'split',
    tools.settings,
  );
  const store = name === undefined ? undefined : (await tools.store()).batches(name);
  const queue = await tools.sideQueue({ step: id, kind: 'part', concurrency });
  tools.feed(queue.source, next);
  // Shared by all the inputs, and a part is read only when a slot is about to be its own: that is the back-pressure.
  // Each depth of recursion has its own, or parts would hold the slots that their own parts wait for.
  const slotsByDepth = new Map<number, Semaphore>();

  async function runParts(exchange: Exchange, values: Parts): Promise<void> {
    if (exchange.transaction)
      throw new Reject(
        `'${id}' makes units of work, which a transaction cannot cover. Give the split a block`,
      );
    const openBatch = async () =>
      name && store ? BatchProgress.open(name, store, exchange, tools) : undefined;
    const { unit, message } = exchange;
    const { headers, properties } = message;
    const holder = {
      timeout: unit.timeout,
      depth: exchange.depth,
      get live() {
        return exchange.live;
      },
    };
    const slots = entryOf(slotsByDepth, exchange.depth, () => new Semaphore(concurrency));
    const running = new TaskGroup();
    let batch: BatchProgress | undefined;
    let size = 0;

    const runPart = async (value: unknown, index: number): Promise<void> => {
      const batches = batch?.stackOf(index) ?? NO_BATCHES;
      const part = { id: tools.outputId(exchange, index), body: value, headers, properties };
      await tools.run(new SideWork('part', part, queue, holder, batches), next);
      batch?.settled(index);
    };
    const freeSlot = (): void => {
      slots.release();
    };

    try {
      for await (const value of values) {
        // Only now, so that an input which cannot be read at all leaves no batch behind.
        if (size === 0) batch = await openBatch();
        const index = size++;
        if (size % STEPS_PER_TURN === 0) await nextTurn();
        exchange.assertLive();
        if (running.failed) break;
        if (batch && index < batch.resumeAt) continue;
        const full = slots.acquire();
        await (full && unit.idleUntil(full));
        running.add(runPart(value, index), freeSlot);
      }
      await unit.idleUntil(running.join());
    } catch (error) {
      await running.join().catch(ignore);
      await batch?.interrupt();
      throw error;
    }
    await (batch ?? (await openBatch()))?.seal(size);
  }

  return afterCallback(id, callback, (exchange, values) => runParts(exchange, partsOf(values, chunk)));
};

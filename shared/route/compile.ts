import { ConfigError } from '../core/errors.ts';
import type { Processor } from '../core/exchange.ts';
import type { Step, StepKind } from '../core/steps.ts';
import type { Pattern, Toolkit } from '../patterns/pattern.ts';
import { PATTERNS } from '../patterns/patterns.ts';

/**
 * Compiles steps into one function, from the last to the first: each is given the rest of the route to call.
 * Nothing is looked up per message, and a run in which nothing waits makes no promise.
 */
export async function compile(steps: readonly Step[], next: Processor, tools: Toolkit): Promise<Processor> {
  let processor = next;
  for (const step of steps.toReversed()) {
    try {
      processor = await (PATTERNS[step.kind] as Pattern<StepKind>)(step, processor, tools);
    } catch (error) {
      const needsPlace = error instanceof ConfigError && step.kind !== 'choice';
      throw needsPlace ? new ConfigError(`Step '${step.id}': ${error.message}`, { cause: error }) : error;
    }
  }
  return processor;
}

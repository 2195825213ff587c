import { ConfigError, ignore } from '../core/errors.ts';
import type { Processor } from '../core/exchange.ts';
import type { Step, StepKind } from '../core/steps.ts';
import type { Pattern, Toolkit } from '../patterns/pattern.ts';
import { PATTERNS } from '../patterns/patterns.ts';

/** Wraps a compiled step. `next` is what follows it. */
export type Wrapper = (step: Step, processor: Processor, next: Processor, enclosed: boolean) => Processor;

export interface Wrappers {
  /** The first is innermost. */
  readonly steps: readonly Wrapper[];
  /** Wraps each compiled list of steps. */
  readonly block?: ((steps: readonly Step[], processor: Processor) => Processor) | undefined;
}

export type Compiler = Pick<Toolkit, 'compile' | 'block'>;

/** It names its step, so the steps around that need not. */
class StepError extends ConfigError {}

/**
 * Compiles steps into one function, from the last to the first: each is given the rest of the route to call.
 * Nothing is looked up per message, and a run in which nothing waits makes no promise.
 */
export function compiler(
  lent: Omit<Toolkit, keyof Compiler | 'enclosed'>,
  wrappers: Wrappers,
  enclosed = false,
): Compiler {
  const tools: Toolkit = {
    ...lent,
    enclosed,
    block: (steps) => compiler(lent, wrappers, true).compile(steps, ignore),
    async compile(steps, next) {
      let rest = next;
      for (const step of steps.toReversed()) {
        const after = rest;
        const bare = await compileStep(step, after, tools);
        rest = wrappers.steps.reduce((processor, wrap) => wrap(step, processor, after, enclosed), bare);
      }
      return wrappers.block?.(steps, rest) ?? rest;
    },
  };
  return tools;
}

async function compileStep(step: Step, next: Processor, tools: Toolkit): Promise<Processor> {
  try {
    return await (PATTERNS[step.kind] as Pattern<StepKind>)(step, next, tools);
  } catch (error) {
    if (!(error instanceof ConfigError) || error instanceof StepError) throw error;
    throw new StepError(`Step '${step.id}': ${error.message}`, { cause: error });
  }
}

import { ConfigError } from '../core/errors.ts';
import { allSteps, type Handler, type Step, type StepKind } from '../core/steps.ts';

/** Steps that govern all the steps after them, each with what to write in a block. */
const OPEN_ENDED: Partial<Record<StepKind, string>> = {
  split: 'Give the split a block of its own, or move it out',
  idempotent: 'Give it a block of its own, or move it out',
  aggregate: 'Move it out, or send to a route that aggregates',
  resequence: 'Move it out, or send to a route that resequences',
};

const IN_PLACE = new Set<StepKind>([
  'circuitBreaker',
  'loop',
  'retryInPlace',
  'timeout',
  'transaction',
  'try',
]);

/** The route goes on with what the step's blocks give, so they must reach their end. */
const awaitsResult = (step: Step): boolean =>
  IN_PLACE.has(step.kind) ||
  ('options' in step && 'merge' in step.options && step.options.merge !== undefined);

/** Refuses a step that cannot do, where it stands, what it does elsewhere. */
export function checkNesting(owner: string, steps: readonly Step[], handlers: readonly Handler[]): void {
  const refuse = (inner: Step, place: string, advice: string): never => {
    throw new ConfigError(`${owner} has '${inner.id}' inside ${place}, where it cannot work. ${advice}`);
  };
  const check = (place: string, inside: readonly Step[], awaited: boolean): void => {
    for (const inner of allSteps(inside)) {
      if (inner.kind === 'gather') refuse(inner, place, 'Move it out');
      const advice = awaited ? OPEN_ENDED[inner.kind] : undefined;
      if (advice) refuse(inner, place, advice);
    }
  };
  for (const handler of handlers) check(handler.kind, handler.steps, true);
  for (const step of allSteps([steps, ...handlers.map((handler) => handler.steps)].flat())) {
    if ('branches' in step && step.kind !== 'choice')
      check(
        `'${step.id}'`,
        step.branches.flatMap((branch) => branch.steps),
        awaitsResult(step),
      );
  }
}

import { ConfigError } from '../core/errors.ts';
import {
  allSteps,
  type BlockData,
  type Branch,
  type Handler,
  type Step,
  type StepData,
} from '../core/steps.ts';
import { checkNesting } from './nesting.ts';

type Tagged<Data> = { [Kind in keyof Data]: { readonly kind: Kind } & Readonly<Data[Kind]> }[keyof Data];

/** A step as the builder holds it. It has an id only if the user gave it one. */
export type Draft = { readonly id?: string } & (
  Tagged<StepData> | (Tagged<BlockData> & { readonly branches: readonly Branch<Draft>[] })
);

/**
 * Makes the frozen tree. A step with no id is numbered among the steps of its kind, in reading order and with
 * handlers last, so that adding a `map`, a `log` or a handler changes no send's id.
 */
export function toSteps(
  owner: string,
  drafts: readonly Draft[],
  handlerDrafts: readonly Handler<Draft>[],
  prefix = '',
): { steps: readonly Step[]; handlers: readonly Handler[] } {
  const counts = new Map<string, number>();
  const finishAll = <Holder extends { steps: readonly Draft[] }>(holders: readonly Holder[]) =>
    Object.freeze(holders.map((holder) => Object.freeze({ ...holder, steps: finish(holder.steps) })));
  const finish = (list: readonly Draft[]): readonly Step[] =>
    Object.freeze(
      list.map((draft): Step => {
        const count = (counts.get(draft.kind) ?? 0) + 1;
        counts.set(draft.kind, count);
        const id = prefix + (draft.id ?? `${draft.kind}${count}`);
        return Object.freeze(
          'branches' in draft ? { ...draft, id, branches: finishAll(draft.branches) } : { ...draft, id },
        );
      }),
    );

  const [steps, handlers] = [finish(drafts), finishAll(handlerDrafts)];
  const ids = allSteps([steps, ...handlers.map((handler) => handler.steps)].flat()).map(({ id }) => id);
  const twice = ids.find((id, position) => ids.indexOf(id) !== position);
  if (twice) throw new ConfigError(`${owner} has two steps with the id '${twice}'`);
  checkNesting(owner, steps, handlers);
  return { steps, handlers };
}

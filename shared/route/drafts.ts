import { ConfigError } from '../core/errors.ts';
import { allSteps, type AnyCallback, type Step, type StepKind } from '../core/steps.ts';

type WithoutId<Each> = Each extends unknown ? Omit<Each, 'id'> : never;

export interface DraftBranch {
  readonly test?: AnyCallback;
  readonly steps: readonly Draft[];
}

/** A step as the builder holds it. It has an id only if the user gave it one. */
export type Draft = { readonly id?: string } & (
  | WithoutId<Step<Exclude<StepKind, 'choice'>>>
  | { readonly kind: 'choice'; readonly branches: readonly DraftBranch[] }
);

/**
 * Makes the frozen tree. A step with no id is numbered among the steps of its kind, in reading order, so that
 * adding a `map` or a `log` changes no send's id.
 */
export function toSteps(route: string, drafts: readonly Draft[]): readonly Step[] {
  const counts = new Map<string, number>();
  const finish = (list: readonly Draft[]): readonly Step[] =>
    Object.freeze(
      list.map((draft) => {
        const count = (counts.get(draft.kind) ?? 0) + 1;
        counts.set(draft.kind, count);
        const id = draft.id ?? `${draft.kind}${count}`;
        if (draft.kind !== 'choice') return Object.freeze({ ...draft, id });
        const branches = draft.branches.map((branch) =>
          Object.freeze({ ...branch, steps: finish(branch.steps) }),
        );
        return Object.freeze({ ...draft, id, branches: Object.freeze(branches) });
      }),
    );

  const steps = finish(drafts);
  const ids = allSteps(steps).map(({ id }) => id);
  const twice = ids.find((id, position) => ids.indexOf(id) !== position);
  if (twice) throw new ConfigError(`The route '${route}' has two steps with the id '${twice}'`);
  return steps;
}

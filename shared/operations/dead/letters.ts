import { HEADER } from '../../core/headers.ts';
import { derivedId } from '../../core/ids.ts';
import type { Headers } from '../../core/message.ts';
import type { Seen, Test } from '../browse.ts';
import type { ErrorGroup } from '../views.ts';

/** A message that was given up, or a group that was parked. Its headers say why. */
export type DeadLetter = Seen &
  Pick<ErrorGroup, 'stage' | 'step' | 'code' | 'error'> & { readonly errorKey: string };

/** A letter must pass all that is given. With nothing, every letter is chosen. */
export interface Selection {
  readonly ids?: readonly string[] | undefined;
  readonly errorKey?: string | undefined;
  readonly test?: Test | undefined;
}

export const choosesAll = ({ ids, errorKey, test }: Selection): boolean =>
  (ids ?? errorKey ?? test) === undefined;

export function chooserOf({ ids, errorKey, test }: Selection): (letter: DeadLetter) => boolean {
  const wanted = ids && new Set<string | undefined>(ids);
  return (letter) =>
    wanted?.has(letter.id) !== false &&
    (errorKey ?? letter.errorKey) === letter.errorKey &&
    test?.(letter) !== false;
}

/** Quoted values, and words with a digit in them. */
const PARTICULARS = /"[^"]*"|(?<!\w)'[^']*'|(?<![\w-])[\w-]*\d[\w-]*/g;

export function toLetter(seen: Seen, usualStage: string): DeadLetter {
  const text = (name: string, otherwise = ''): string => textIn(seen.headers, name) ?? otherwise;
  const [stage, step, code] = [text(HEADER.stage, usualStage), text(HEADER.step), text(HEADER.errorCode)];
  const error = text(HEADER.error, 'It came with no reason');
  // A status says what kind of error it is.
  const shape = error
    .slice(0, 1000)
    .replace(PARTICULARS, (word, at: number) =>
      /^[45]\d\d$/.test(word) && /(answered|status|HTTP) $/i.test(error.slice(0, at)) ? word : '#',
    );
  return {
    ...seen,
    stage,
    step,
    code,
    error,
    errorKey: derivedId(JSON.stringify([stage, step, code, shape])).slice(0, 8),
  };
}

export function textIn(headers: Headers, name: string): string | undefined {
  const value = headers[name];
  return typeof value === 'string' ? value : undefined;
}

const MOST_GROUPS = 1000;

/** The largest first. `others` counts the letters of the groups that there was no room for. */
export async function groupByError(
  letters: AsyncIterable<DeadLetter>,
): Promise<{ groups: ErrorGroup[]; others: number }> {
  const groups = new Map<string, ErrorGroup>();
  let others = 0;
  for await (const { errorKey: key, stage, step, code, error, id } of letters) {
    const known = groups.get(key);
    if (known)
      groups.set(key, { ...known, count: known.count + 1, varies: known.varies || known.error !== error });
    else if (groups.size < MOST_GROUPS)
      groups.set(key, { key, stage, step, code, error, varies: false, count: 1, firstId: id });
    else others++;
  }
  return { groups: [...groups.values()].sort((first, second) => second.count - first.count), others };
}

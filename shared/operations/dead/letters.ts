import { createHash } from 'node:crypto';
import { DroverError } from '../../core/errors.ts';
import { HEADER, inOrder } from '../../core/headers.ts';
import { derivedId } from '../../core/ids.ts';
import type { Headers } from '../../core/message.ts';
import { pack } from '../../core/packing.ts';
import type { Seen, Test } from '../browse.ts';
import type { ErrorGroup } from '../views.ts';

/** A message that was given up, or a group that was parked. Its headers say why. */
export type DeadLetter = Seen &
  Pick<ErrorGroup, 'stage' | 'step' | 'code' | 'error'> & {
    readonly errorKey: string;
    /** A digest of its id, headers and bytes. Letters may share an id, and their places shift. */
    readonly mark: number;
  };

/** A letter must pass all that is given. With nothing, every letter is chosen. */
export interface Selection {
  readonly ids?: readonly string[] | undefined;
  readonly errorKey?: string | undefined;
  readonly mark?: number | undefined;
  readonly test?: Test | undefined;
}

export const choosesAll = ({ ids, errorKey, mark, test }: Selection): boolean =>
  (ids ?? errorKey ?? mark ?? test) === undefined;

function chooserOf({ ids, errorKey, mark, test }: Selection): (letter: DeadLetter) => boolean {
  const wanted = ids && new Set<string | undefined>(ids);
  return (letter) =>
    wanted?.has(letter.id) !== false &&
    (errorKey ?? letter.errorKey) === letter.errorKey &&
    (mark ?? letter.mark) === letter.mark &&
    test?.(letter) !== false;
}

/** Passes the letters that are chosen. At the end it throws if an id or an error that was asked for is not there. */
export async function* selected(
  letters: AsyncIterable<DeadLetter>,
  selection: Selection,
): AsyncGenerator<DeadLetter> {
  const chosen = chooserOf(selection);
  const [ids, keys] = [
    new Set<string | undefined>(selection.ids),
    new Set([selection.errorKey ?? []].flat()),
  ];
  for await (const letter of letters) {
    ids.delete(letter.id);
    keys.delete(letter.errorKey);
    if (chosen(letter)) yield letter;
  }
  const [what, unfound] = ids.size > 0 ? ['id', ids] : ['error', keys];
  if (unfound.size === 0) return;
  const names = [...unfound].map((name = '') => `'${name}'`).join(' or ');
  throw new DroverError('DROVER_NO_DEAD_LETTER', `No dead letter has the ${what} ${names}`);
}

const MARKS = 2 ** 48;

/** The digest of several letters, in any order. */
export const withMark = (digest: number, { mark }: DeadLetter): number => (digest + mark) % MARKS;

function markOf({ id, headers, wire }: Seen): number {
  const digest = createHash('sha256')
    .update(pack([id, inOrder(headers)]))
    .update(wire?.body ?? '')
    .digest();
  return digest.readUIntBE(0, 6);
}

/** Quoted values, and words with a digit in them. */
const PARTICULARS = /"[^"]*"|(?<!\w)'[^']*'|(?<![\w-])[\w-]*\d[\w-]*/g;

export function toLetter(seen: Seen, stage: string): DeadLetter {
  const text = (name: string, otherwise = ''): string => textIn(seen.headers, name) ?? otherwise;
  const [step, code] = [text(HEADER.step), text(HEADER.errorCode)];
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
    mark: markOf(seen),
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
  for await (const letter of letters) {
    const { errorKey: key, stage, step, code, error, id: firstId } = letter;
    const group = groups.get(key) ?? {
      key,
      stage,
      step,
      code,
      error,
      varies: false,
      count: 0,
      firstId,
      digest: 0,
    };
    const varies = group.varies || group.error !== error;
    if (group.count > 0 || groups.size < MOST_GROUPS)
      groups.set(key, { ...group, count: group.count + 1, varies, digest: withMark(group.digest, letter) });
    else others++;
  }
  return { groups: [...groups.values()].sort((first, second) => second.count - first.count), others };
}

import { CUT, redact } from './errors.ts';
import { percentEncoded } from './values.ts';

const MASK = '***';
/** Fewer of a secret's first characters than this are too likely to be something else. */
const SHORTEST_STUMP = 4;

const literal = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&');

/** Where a text was cut short, perhaps inside an escape. */
const AT_CUT = new RegExp(`(?:[%\\\\]\\w{0,4}){0,4}${literal(CUT)}`, 'y');

/** As it is, escaped for JSON, or percent-encoded, since every encoder picks its own. */
function spellingsOf(character: string): string[] {
  const percent = percentEncoded(character);
  const spellings = [percent.toLowerCase(), percent, JSON.stringify(character).slice(1, -1), character];
  return [...new Set([...spellings, ...(character === ' ' ? ['+'] : [])])];
}

/** Where the secret ends, or is cut short, if it begins at `start`. A pattern for a long one would overflow the stack. */
function endOf(secret: readonly string[][], text: string, start: number): number | undefined {
  let [ends, stump] = [[start], undefined as number | undefined];
  for (const [at, spellings] of secret.entries()) {
    if (at >= SHORTEST_STUMP)
      stump = ends.find((end) => ((AT_CUT.lastIndex = end), AT_CUT.test(text))) ?? stump;
    const further = ends.flatMap((end) =>
      spellings.flatMap((each) => (text.startsWith(each, end) ? end + each.length : [])),
    );
    if (further.length === 0) return stump;
    ends = [...new Set(further)];
  }
  return Math.max(...ends);
}

function hiderOf(value: string): (text: string) => string {
  const secret = Array.from(value, spellingsOf);
  const first = secret.slice(0, SHORTEST_STUMP).map((spellings) => `(?:${spellings.map(literal).join('|')})`);
  const starts = new RegExp(`(?=${first.join('')})`, 'g');
  return (text) => {
    let [shown, from] = ['', 0];
    for (const { index } of text.matchAll(starts)) {
      const end = index < from ? undefined : endOf(secret, text, index);
      if (end !== undefined) [shown, from] = [shown + text.slice(from, index) + MASK, end];
    }
    return shown + text.slice(from);
  };
}

/** Hides each secret in a text, also where an error's text was cut short inside it, or a part of it has been redacted. */
export function maskOf(secrets: readonly string[]): (text: string) => string {
  const hiders = [...new Set(secrets.flatMap((secret) => [secret, redact(secret)]))]
    .sort((first, second) => second.length - first.length)
    .map(hiderOf);
  return (text) => hiders.reduce((masked, hide) => hide(masked), text);
}

import { CUT, LONGEST_MESSAGE } from './errors.ts';
import { percentEncoded } from './values.ts';

const MASK = '***';
/** Fewer of a secret's first characters than this are too likely to be something else. */
const SHORTEST_STUMP = 4;

const literal = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&');

/** As it is, escaped for JSON, or percent-encoded, since every encoder picks its own. */
function anySpelling(character: string): string {
  const percent = percentEncoded(character);
  const spellings = [percent.toLowerCase(), percent, JSON.stringify(character).slice(1, -1), character];
  return [...new Set([...spellings, ...(character === ' ' ? ['+'] : [])])].map(literal).join('|');
}

/** Where a text was cut short, perhaps inside an escape. */
const AT_CUT = `(?=(?:[%\\\\]\\w{0,4}){0,4}${literal(CUT)})`;

/** From its character `cutFrom` on, the secret may end at a cut. */
function patternOf(secret: string, cutFrom: number): RegExp {
  const ways = Array.from(
    secret,
    (character, at) => `(?:${anySpelling(character)}${at < cutFrom ? '' : `|${AT_CUT}`})`,
  );
  return new RegExp(ways.join(''), 'g');
}

/** Hides each secret in a text, and also the start of one where an error's text was cut short inside it. */
export function maskOf(secrets: readonly string[]): (text: string) => string {
  const longestFirst = secrets.toSorted((first, second) => second.length - first.length);
  const wholes = longestFirst.map((secret) => patternOf(secret, Infinity));
  const stumps = longestFirst.map((secret) => patternOf(secret.slice(0, LONGEST_MESSAGE), SHORTEST_STUMP));
  return (text) =>
    (text.includes(CUT) ? [...wholes, ...stumps] : wholes).reduce(
      (masked, pattern) => masked.replace(pattern, MASK),
      text,
    );
}

import { limits, tooDeep } from './limits.ts';

const [QUOTE, COMMA, BACKSLASH, OPENING, CLOSING] = [0x22, 0x2c, 0x5c, 0x7b, 0x7d];

/** Refuses JSON that is nested too deep before it is parsed, which could take fifty times its size in memory. */
export function checkDepth(json: string): void {
  if (isTooDeep(json)) throw tooDeep('The JSON is');
}

export function isTooDeep(json: string): boolean {
  const { nesting } = limits;
  const mayBe = json.length > nesting && countOf('[', json, nesting) + countOf('{', json, nesting) > nesting;
  return mayBe && shapeOf(json).depth > nesting;
}

/** How deep it is nested, and about how many values it has. It need not be valid. */
export function shapeOf(json: string): { depth: number; values: number } {
  let [level, depth, values] = [0, 0, 1];
  for (let at = 0; at < json.length; at++) {
    const code = json.charCodeAt(at);
    if (code === QUOTE) at = endOfString(json, at);
    else if (code === COMMA) values++;
    // A square bracket differs from its brace by this one bit.
    else if ((code | 32) === CLOSING) level--;
    else if ((code | 32) === OPENING) depth = Math.max(depth, ++level);
  }
  return { depth, values };
}

/** It stops counting past `most`. */
function countOf(character: string, text: string, most: number): number {
  let count = 0;
  for (let at = text.indexOf(character); at >= 0 && count <= most; at = text.indexOf(character, at + 1))
    count++;
  return count;
}

function endOfString(json: string, start: number): number {
  let at = start + 1;
  for (let code; at < json.length && (code = json.charCodeAt(at)) !== QUOTE;)
    at += code === BACKSLASH ? 2 : 1;
  return at;
}

// An older Classic hands text between STOMP and JMS as raw bytes. But Java's UTF-8 has its own bytes for a character
// beyond U+FFFF, such as an emoji, and a JMS client fails on the standard ones.
import { isUtf8 } from 'node:buffer';

const WIDE = /[\u{10000}-\u{10ffff}]/gu;
const ESCAPED_PAIR = /\\u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})/g;
const JAVA_PAIR = /\xed[\xa0-\xaf][\x80-\xbf]\xed[\xb0-\xbf][\x80-\xbf]/g;

const unitsOf = (character: string): number[] => [character.charCodeAt(0), character.charCodeAt(1)];

/** For valid UTF-8. Each such character starts with one of these bytes. */
export const hasWideCharacter = (text: Uint8Array): boolean =>
  [0xf0, 0xf1, 0xf2, 0xf3, 0xf4].some((lead) => text.includes(lead));

export function toJavaText(text: Buffer): Buffer {
  const threeBytes = (unit: number) =>
    String.fromCharCode(0xed, 0x80 | ((unit >> 6) & 0x3f), 0x80 | (unit & 0x3f));
  const bytes = text
    .toString('latin1')
    .replace(/[\xf0-\xf4][\x80-\xbf]{3}/g, (four) =>
      unitsOf(Buffer.from(four, 'latin1').toString()).map(threeBytes).join(''),
    );
  return Buffer.from(bytes, 'latin1');
}

/** Bytes that are not Java's text either are left as they are. */
export function fromJavaText(body: Buffer): Buffer {
  if (isUtf8(body)) return body;
  const unitAt = (bytes: string, at: number): number =>
    0xd000 | ((bytes.charCodeAt(at + 1) & 0x3f) << 6) | (bytes.charCodeAt(at + 2) & 0x3f);
  const bytes = body
    .toString('latin1')
    .replaceAll('\xc0\x80', '\0')
    .replace(JAVA_PAIR, (pair) =>
      Buffer.from(String.fromCharCode(unitAt(pair, 0), unitAt(pair, 3))).toString('latin1'),
    );
  const text = Buffer.from(bytes, 'latin1');
  return isUtf8(text) ? text : body;
}

/** JSON has a spelling that every reader takes. Undefined if `unescapeJson` would not give these bytes back. */
export function escapeJson(json: Buffer): Buffer | undefined {
  const spell = (character: string) =>
    unitsOf(character)
      .map((unit) => `\\u${unit.toString(16)}`)
      .join('');
  const escaped = Buffer.from(json.toString().replace(WIDE, spell));
  return unescapeJson(escaped).equals(json) ? escaped : undefined;
}

export function unescapeJson(json: Buffer): Buffer {
  const read = (_: string, high: string, low: string) =>
    Buffer.from(String.fromCharCode(parseInt(high, 16), parseInt(low, 16))).toString('latin1');
  return Buffer.from(json.toString('latin1').replace(ESCAPED_PAIR, read), 'latin1');
}

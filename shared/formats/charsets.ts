// Text in a charset that is known. Nothing is ever replaced by a question mark.
import { createRequire } from 'node:module';
import type Iconv from 'iconv-lite';
import { z } from 'zod';
import { invalid, type Reject } from '../core/errors.ts';
import { once } from '../core/maybe-async.ts';
import { asBuffer, lineOf } from '../core/values.ts';
import { decodeText, encodingOf } from './content.ts';

/** Not TextDecoder, which cannot write, and in some releases of Node.js reads Windows-1252 as Latin-1. */
const iconv = once(() => createRequire(import.meta.url)('iconv-lite') as typeof Iconv);

export const namesUtf8 = (charset: string): boolean => /^utf-?8$/i.test(charset);

const isKnown = (charset: string): boolean =>
  namesUtf8(charset) || (!/^(hex|base64|binary)$/i.test(charset) && iconv().encodingExists(charset));

/** `auto` is the same as none, for a setting's default. */
export const charsetOption = () =>
  z
    .string()
    .refine((name) => name === 'auto' || isKnown(name), 'must name a charset, such as utf-8 or windows-1250')
    .transform((name) => (name === 'auto' ? undefined : name.toLowerCase()))
    .optional();

export const charsetIn = (contentType: string): string | undefined =>
  /;\s*charset="?([\w-]+)/i.exec(contentType)?.[1]?.toLowerCase();

/** The charset that a byte-order mark states. */
export function markedCharset(start: Uint8Array): string | undefined {
  if (start[0] === 0xef && start[1] === 0xbb && start[2] === 0xbf) return 'utf-8';
  const charset = encodingOf(start);
  if (charset === 'utf-16le' && start[2] === 0 && start[3] === 0) return 'utf-32le';
  return charset === 'utf-8' ? undefined : charset;
}

const notValid = (charset: string, line: number): Reject =>
  invalid(`Line ${line} is not valid ${charset.toUpperCase()}`);

/** Takes the bytes a piece at a time, and `undefined` at their end. Its errors count lines from `line()`. */
export function decoderFor(charset: string, line = () => 1): (bytes?: Uint8Array) => string {
  if (!isKnown(charset)) throw invalid(`The charset '${charset}' is not known`);
  if (/^utf-?(8|16[lb]e)$/.test(charset)) {
    const strict = new TextDecoder(charset.replace(/^utf-?/, 'utf-'), { fatal: true });
    return (bytes) => {
      try {
        return strict.decode(bytes, { stream: bytes !== undefined });
      } catch {
        const lenient = new TextDecoder(strict.encoding).decode(bytes);
        throw notValid(charset, line() - 1 + lineOf(lenient, Math.max(0, lenient.indexOf('\ufffd'))));
      }
    };
  }
  const decoder = iconv().getDecoder(charset);
  return (bytes) => {
    const text = bytes ? decoder.write(asBuffer(bytes)) : (decoder.end() ?? '');
    if (text.includes('\ufffd')) throw notValid(charset, line() - 1 + lineOf(text, text.indexOf('\ufffd')));
    return text;
  };
}

/** UTF-8 by default. A byte-order mark beats what is stated. */
export function decodeStated(bytes: Uint8Array, charset = 'utf-8'): string {
  if (namesUtf8(charset)) return decodeText(bytes);
  const decode = decoderFor(markedCharset(bytes) ?? charset);
  return decode(bytes) + decode();
}

export function encodeText(text: string, charset = 'utf-8'): Uint8Array {
  if (namesUtf8(charset)) return Buffer.from(text);
  const bytes = iconv().encode(text, charset);
  const back = Array.from(iconv().decode(bytes, charset, { stripBOM: /^utf-?(16|32)$/.test(charset) }));
  const lost = Array.from(text).find((character, at) => character !== back[at]);
  if (lost === undefined) return bytes;
  const code = lost.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0') ?? '';
  throw invalid(`The text has the character U+${code}, which ${charset} cannot hold`);
}

export async function* encodeTextStream(
  pieces: AsyncIterable<string>,
  charset = 'utf-8',
  marked = false,
): AsyncGenerator<Uint8Array> {
  // With no byte order in its name, each piece would get a mark of its own.
  const ordered = charset.replace(/^(utf-?(16|32))$/, '$1le');
  if (marked || ordered !== charset) yield encodeText('\ufeff', ordered);
  for await (const piece of pieces) yield encodeText(piece, ordered);
}

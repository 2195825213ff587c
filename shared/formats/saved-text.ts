// Text as people save it: UTF-8, UTF-16, or what a Western Windows calls ANSI. Where it could be another, it is refused.
import { isAscii, isUtf8 } from 'node:buffer';
import { invalid } from '../core/errors.ts';
import type { Content } from '../core/format.ts';
import { andThen, type MaybePromise } from '../core/maybe-async.ts';
import { asBuffer, lineOf } from '../core/values.ts';
import { decoderFor, decodeStated, markedCharset } from './charsets.ts';
import { chunksOf, whole } from './content.ts';

const USUAL_ADVICE = 'Save it as UTF-8, or name its charset in the option charset';
const LONGEST_HELD = 65_536;

/** What Western text does not have, in bytes. */
const OTHER_CODE_PAGE = new RegExp(
  [
    // Another alphabet; a piece of UTF-8; a byte that has no character.
    /(?![ÄÖÜäöüß]{3})(?:[\xa1-\xff]{4}|(?<![a-zA-Z\x80-\xff])[\xc0-\xff]{3}(?![a-zA-Z]))/,
    /[\xc2\xc3][\x80-\xbf]|[\xc4\xc5][\x80-\x90\xa1-\xaa\xbc-\xbf]|\xe2[\x80-\xbf]{2}|\xef\xbb\xbf/,
    /[\x81\x8d\x8f\x90\x9d]/,
    // Two characters of Shift JIS.
    /([\x82\x83\x88-\x90\x98][\x40-\x7e\x80-\xfc]){2}/,
    // A sign or a capital inside a word, as the letters of DOS, the Mac and Central Europe would be read.
    /[a-zA-Z][\x80\x82-\x84\x86-\x89\x8b\x94\x98\x9b\xa1-\xa8\xac\xaf\xb1\xb3\xb6\xb9\xbc-\xbf][a-z]/,
    /[a-zA-Z][\x8a\x8c\x8e\x9f][a-z]|[a-z]{3}[\x82\x88\x8e\x9f]/,
  ]
    .map(({ source }) => source)
    .join('|'),
);

/** Latin text in UTF-16 has a zero in every other byte. */
function unmarkedUtf16([first, second, third = first, fourth = second]: Uint8Array): string | undefined {
  if (first && third && second === 0 && fourth === 0) return 'utf-16le';
  return first === 0 && third === 0 && second && fourth ? 'utf-16be' : undefined;
}

/** Decodes blocks that end between characters. While all is ASCII, it need not choose. */
class SavedText {
  private line = 1;
  private endedWithReturn = false;
  private decoder: ReturnType<typeof decoderFor> | undefined;
  private guessed: string | undefined;

  constructor(
    start: Uint8Array,
    stated: string | undefined,
    private readonly advice: string,
  ) {
    const charset = markedCharset(start) ?? stated ?? unmarkedUtf16(start);
    if (charset) this.decoder = decoderFor(charset, () => this.line);
  }

  read(block: Buffer): string {
    const text = this.decode(block);
    this.line += lineOf(text) - 1 - Number(this.endedWithReturn && text.startsWith('\n'));
    this.endedWithReturn = text.endsWith('\r');
    return text;
  }

  end(): string {
    return this.decoder?.() ?? '';
  }

  private decode(block: Buffer): string {
    if (!this.decoder) {
      if (isAscii(block)) return block.toString('latin1');
      this.guessed = isUtf8(block) ? 'utf-8' : 'windows-1252';
      this.decoder = decoderFor(this.guessed, () => this.line);
    }
    if (this.guessed === 'windows-1252') {
      const bytes = block.toString('latin1');
      const odd = bytes.search(OTHER_CODE_PAGE);
      if (odd >= 0)
        throw invalid(
          `Line ${this.line - 1 + lineOf(bytes, odd)} is neither UTF-8 nor Windows-1252. ${this.advice}`,
        );
    }
    return this.decoder(block);
  }
}

export function decodeSaved(bytes: Uint8Array, advice = USUAL_ADVICE, charset?: string): string {
  const text = new SavedText(bytes, charset, advice);
  return text.read(asBuffer(bytes)) + text.end();
}

/** After the last line end or, in a very long line, before a byte that can begin a character. */
function blockEnd(bytes: Buffer): number {
  const end = Math.max(bytes.lastIndexOf(0x0a), bytes.lastIndexOf(0x0d)) + 1;
  if (end > 0 || bytes.length < LONGEST_HELD) return end;
  const start = bytes.subarray(-4).findLastIndex((byte) => (byte & 0xc0) !== 0x80);
  return start < 0 ? bytes.length : bytes.length - 4 + start;
}

/** As `decodeSaved`, a piece at a time. */
export async function* decodeSavedStream(
  content: Content,
  charset?: string,
  advice = USUAL_ADVICE,
): AsyncGenerator<string> {
  let text: SavedText | undefined;
  let held: Buffer = Buffer.alloc(0);
  for await (const chunk of chunksOf(content)) {
    for (let from = 0; from < chunk.length; from += LONGEST_HELD) {
      held = Buffer.concat([held, chunk.subarray(from, from + LONGEST_HELD)]);
      const end = text || held.length >= 4 ? blockEnd(held) : 0;
      if (end === 0) continue;
      yield (text ??= new SavedText(held, charset, advice)).read(held.subarray(0, end));
      held = held.subarray(end);
    }
  }
  text ??= new SavedText(held, charset, advice);
  yield text.read(held) + text.end();
}

/** A file or a stream may be in any of these charsets. A message's bytes were written by a program, and are UTF-8. */
export function textIn(content: Content, charset?: string): MaybePromise<string> {
  if (content instanceof Uint8Array) return decodeStated(content, charset);
  return andThen(whole(content), (bytes) => decodeSaved(bytes, USUAL_ADVICE, charset));
}

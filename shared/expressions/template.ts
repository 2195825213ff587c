import { invalid } from '../core/errors.ts';
import { PLACEHOLDER, type Settings } from '../core/settings.ts';
import { asBuffer, asKey, isAsyncIterable, kindOf } from '../core/values.ts';
import { type Read, readReference } from './references.ts';
import { Scanner } from './scanner.ts';

/** Text as it was written, placeholders included, or a value from the message. */
export type Piece = string | { readonly read: Read; readonly at: number; readonly source: string };

export const PLACEHOLDER_HERE = new RegExp(PLACEHOLDER.source, 'y');

/** Reads text with `${...}` in it, to its end or to just before the quote. */
export function readPieces(scanner: Scanner, quote?: string): Piece[] {
  const pieces: Piece[] = [];
  let start = scanner.at;
  const endText = (end: number): void => {
    if (end > start) pieces.push(scanner.source.slice(start, end));
  };
  while (!scanner.done && scanner.source[scanner.at] !== quote) {
    const at = scanner.at;
    // A dollar sign before a placeholder is only a dollar sign.
    if (scanner.take(PLACEHOLDER_HERE) || scanner.take(/\$(?=\{\{)/y)) continue;
    if (scanner.skip('${')) {
      endText(at);
      pieces.push({ read: readReference(scanner), at, source: scanner.source.slice(at, scanner.at) });
      start = scanner.at;
    } else scanner.at++;
  }
  endText(scanner.at);
  return pieces;
}

export const parseTemplate = (source: string): Piece[] => readPieces(new Scanner(source));

/** A lone `${x}` keeps its type. Neither a setting's value nor a message's is ever read as an expression. */
export function joinPieces(pieces: readonly Piece[], settings: Settings): Read {
  const reads = pieces.map((piece): Read => {
    if (typeof piece !== 'string') return piece.read;
    const text = settings.fill(piece);
    return () => text;
  });
  if (reads.length === 1) return reads[0] as Read;
  return (message, scope) => reads.map((read) => textOf(read(message, scope))).join('');
}

export function template(source: string, settings: Settings): Read {
  return joinPieces(parseTemplate(source), settings);
}

/** For a name or a key. Inside text, a value that is absent rejects the message: otherwise many would share the result. */
export function strictTemplate(
  source: string,
  settings: Settings,
  check?: (text: string, source: string) => void,
): Read {
  const pieces = parseTemplate(source);
  if (pieces.length === 1 && !check) return joinPieces(pieces, settings);
  const strict = pieces.map((piece): Piece => {
    if (typeof piece === 'string') return piece;
    const read: Read = (message, scope) => {
      const value = piece.read(message, scope);
      const text = value === '' ? value : asKey(value);
      if (text === undefined)
        throw invalid(`${source} needs text or a number for ${piece.source}, not ${kindOf(value)}`);
      check?.(text, piece.source);
      return text;
    };
    return { ...piece, read };
  });
  return joinPieces(strict, settings);
}

/** Only the name of the file that was read may bring folders with it. */
export function checkInFileName(text: string, source: string): void {
  if (/[/\\]/.test(text) && !source.startsWith('${file:'))
    throw invalid(`${source} cannot be a part of a file's name, since it has a slash`);
}

/** How a value reads inside text. One that is absent reads as nothing. */
export function textOf(value: unknown): string {
  if (typeof value === 'string') return value;
  if (value === null || value === undefined) return '';
  if (value instanceof Uint8Array) return asBuffer(value).toString();
  if (isAsyncIterable(value)) return `[${kindOf(value)}]`;
  try {
    if (value instanceof Date) return value.toISOString();
    return typeof value === 'object' ? JSON.stringify(value, asData) : (value as number).toString();
  } catch {
    return `[${kindOf(value)}]`;
  }
}

function asData(_: string, value: unknown): unknown {
  if (typeof value === 'bigint') return value.toString();
  return value instanceof Map || value instanceof Set ? [...value] : value;
}

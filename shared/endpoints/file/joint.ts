// How text goes on from the end of a file.
import type { FileHandle } from 'node:fs/promises';
import type { Codec } from '../../core/format.ts';

export type TextKind = 'csv' | 'lines' | undefined;

const LONGEST_HEADER = 65_536;
const MARK = /^(\xef\xbb\xbf|\xff\xfe)/;

export function kindOfText(contentType: string, codec: Codec | undefined): TextKind {
  if (contentType.startsWith('text/csv')) return contentType.includes('header=absent') ? 'lines' : 'csv';
  return codec?.writesLines || contentType === 'application/x-ndjson' ? 'lines' : undefined;
}

async function bytesAt(file: FileHandle, position: number, length: number): Promise<string> {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, position);
  return buffer.toString('latin1', 0, bytesRead);
}

/** A line end that the file lacks, and how much of `added` to skip: its byte-order mark, and a header that the file has. */
export async function jointOf(file: FileHandle, size: number, added: FileHandle, kind: TextKind) {
  if (size === 0 || !kind) return { lineEnd: Buffer.alloc(0), skip: 0 };
  const [start, next] = [await bytesAt(file, 0, LONGEST_HEADER), await bytesAt(added, 0, LONGEST_HEADER)];
  const mark = MARK.exec(next)?.[0] ?? '';
  const newline = mark.length === 2 ? '\n\0' : '\n';
  const firstLine = (text: string): string => text.replace(MARK, '').split(/[\r\n]/, 1)[0] ?? '';
  const repeats = kind === 'csv' && firstLine(next) === firstLine(start);
  const header = repeats ? (/^[^\r\n]*(\r\0?)?(\n\0?)?/.exec(next.slice(mark.length))?.[0] ?? '') : '';
  const skip = Math.min(mark.length + header.length, next.length);
  const isOpen = !/[\r\n]\0?$/.test(await bytesAt(file, Math.max(0, size - 2), 2));
  return { lineEnd: Buffer.from(isOpen && skip < next.length ? newline : '', 'latin1'), skip };
}

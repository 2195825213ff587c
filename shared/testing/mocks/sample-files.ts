import { isUtf8 } from 'node:buffer';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ConfigError, messageOf } from '../../core/errors.ts';
import { decodeText, encodingOf } from '../../formats/content.ts';
import { equal } from '../message-test.ts';

export interface SampleFile {
  readonly name: string;
  readonly bytes: Buffer;
}

export function filesIn(folder: string): SampleFile[] {
  try {
    const names = readdirSync(folder, { withFileTypes: true }).filter(
      (entry) => !entry.isDirectory() && !entry.name.startsWith('.'),
    );
    if (names.length === 0) throw new Error('it has no files');
    return names.map(({ name }) => ({ name, bytes: readFileSync(join(folder, name)) }));
  } catch (cause) {
    throw new ConfigError(`Cannot read the expected bodies in ${folder}: ${messageOf(cause)}`);
  }
}

/** Line ends, and one at the very end, are as an editor or git left them. */
const evenLineEnds = (text: string): string => text.replace(/\r\n?/g, '\n').replace(/\n$/, '');

export function asText(bytes: Uint8Array): string | undefined {
  try {
    return isUtf8(bytes) || encodingOf(bytes) !== 'utf-8' ? evenLineEnds(decodeText(bytes)) : undefined;
  } catch {
    return undefined;
  }
}

export function fitsFile({ bytes }: SampleFile, body: unknown): boolean {
  if (body instanceof Uint8Array) return bytes.equals(body);
  const text = asText(bytes);
  if (typeof body === 'string') return text === evenLineEnds(body);
  try {
    return equal(JSON.parse(text ?? ''), JSON.parse(JSON.stringify(body)));
  } catch {
    return false;
  }
}

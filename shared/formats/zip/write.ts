import { ZipWriter } from '@zip.js/zip.js';
import { invalid } from '../../core/errors.ts';
import { type Format, openCodec } from '../../core/format.ts';
import type { Settings } from '../../core/settings.ts';
import { unread } from '../../core/streams.ts';
import { encodeBody } from '../by-value.ts';
import { chunksOf } from '../content.ts';
import { NamedContent } from '../named-content.ts';
import { checkEntryName, writtenBy } from './streams.ts';

/** One file of an archive that is written. Its body is streamed, in its format or else by its value. */
export interface ZipEntry {
  /** A relative path, with forward slashes. */
  readonly name: string;
  /** Written with `format`, or else by its value: text, bytes, a stream, or JSON. */
  readonly body: unknown;
  readonly format?: Format;
}

/** A file is an entry under its own name. */
export type ZipEntries = Iterable<ZipEntry | NamedContent> | AsyncIterable<ZipEntry | NamedContent>;

export function writeZip(
  entries: ZipEntries,
  password: string | undefined,
  settings: Settings,
): AsyncIterable<Uint8Array> {
  return writtenBy(async (writable) => {
    const archive = new ZipWriter(writable, { password, encryptionStrength: 3, useWebWorkers: false });
    const names = new Set<string>();
    for await (const entry of unread(entries)) {
      const { name, body, format } =
        entry instanceof NamedContent ? { name: entry.name, body: entry } : entry;
      if (names.has(checkEntryName(name))) throw invalid(`Two zip entries are named ${JSON.stringify(name)}`);
      names.add(name);
      const { content } = await encodeBody(body, format && (await openCodec(format, settings)));
      await archive.add(name, ReadableStream.from(chunksOf(content)));
    }
    await archive.close();
  });
}

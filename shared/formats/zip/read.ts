import {
  ERR_ENCRYPTED,
  ERR_INVALID_PASSWORD,
  type FileEntry,
  Reader,
  Uint8ArrayReader,
  ZipReader,
} from '@zip.js/zip.js';
import { codeOf, invalid, messageOf, tooLarge } from '../../core/errors.ts';
import type { CodecScope, Content } from '../../core/format.ts';
import { isSeekable, type Seekable, whole } from '../content.ts';
import { checkExpansion, type ExpansionLimits } from '../expansion.ts';
import { NamedContent } from '../named-content.ts';
import { Spool } from '../spool.ts';
import { checkEntryName, writtenBy } from './streams.ts';

/** What the Mac adds to an archive by itself. */
const CLUTTER = /^__MACOSX\/|(^|\/)\.DS_Store$/;

class SeekingReader extends Reader<Seekable> {
  /** @internal */
  constructor(private readonly source: Seekable) {
    super(source);
    this.size = source.size;
  }

  /** A copy, since zip.js takes an array to begin where its memory does. */
  override async readUint8Array(start: number, length: number): Promise<Uint8Array> {
    return new Uint8Array(await whole(this.source.range(start, start + length)));
  }
}

/** The library's own errors have no code. Others, such as the disk's, say nothing of the archive. */
function explained(error: unknown, what: string): unknown {
  if (codeOf(error)) return error;
  const problem = messageOf(error);
  if (problem === ERR_ENCRYPTED) return invalid(`${what} is encrypted. Give zip() its password`);
  if (problem === ERR_INVALID_PASSWORD) return invalid(`${what} has another password`);
  return invalid(`${what} is damaged, or is no zip: ${problem}`, error);
}

/** One file of an archive. Its checksum is known only at its end, so a fault is thrown there. */
export class UnzippedEntry extends NamedContent {
  readonly #entry: FileEntry;

  constructor(name: string, entry: FileEntry) {
    super(name, entry.uncompressedSize);
    this.#entry = entry;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    const what = `The zip entry ${JSON.stringify(this.name)}`;
    let size = 0;
    try {
      for await (const chunk of writtenBy((writable) => this.#entry.getData(writable))) {
        if ((size += chunk.length) > this.size) throw tooLarge(`${what} is larger than the archive says`);
        yield chunk;
      }
    } catch (error) {
      throw explained(error, what);
    }
  }
}

/** An archive is read from its end, so a stream goes to disk first. */
async function readerOf(content: Content, scope: CodecScope | undefined): Promise<Reader<unknown>> {
  if (isSeekable(content)) return new SeekingReader(content);
  if (content instanceof Uint8Array || !scope?.onEnd)
    return new Uint8ArrayReader(new Uint8Array(await whole(content)));
  const spool = new Spool();
  scope.onEnd(() => spool.close());
  return new SeekingReader(await spool.add(content));
}

export async function readZip(
  content: Content,
  password: string | undefined,
  limits: ExpansionLimits & { readonly maxEntries: number },
  scope: CodecScope | undefined,
): Promise<UnzippedEntry[]> {
  const reader = await readerOf(content, scope);
  const archive = new ZipReader(reader, { password, checkCrc32: true, useWebWorkers: false });
  const files: UnzippedEntry[] = [];
  let [count, size] = [0, 0];
  try {
    for await (const entry of archive.getEntriesGenerator()) {
      if (++count > limits.maxEntries)
        throw tooLarge(`The archive has over ${limits.maxEntries} entries, the limit of maxEntries`);
      checkExpansion(reader.size, (size += entry.uncompressedSize), limits);
      // Some of Windows's own tools write backslashes.
      const name = entry.filename.replaceAll('\\', '/');
      if (entry.directory || name.endsWith('/') || CLUTTER.test(name)) continue;
      if (entry.encrypted && !password) throw new Error(ERR_ENCRYPTED);
      files.push(new UnzippedEntry(checkEntryName(name), entry));
    }
  } catch (error) {
    throw explained(error, 'The archive');
  }
  return files;
}

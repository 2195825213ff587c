import { z } from 'zod';
import { invalid } from '../core/errors.ts';
import { type Format, openCodec } from '../core/format.ts';
import { parseOptions } from '../core/options.ts';
import type { Settings } from '../core/settings.ts';
import { isSequence, kindOf } from '../core/values.ts';
import { encodeBody } from './by-value.ts';
import { chunksOf } from './content.ts';

const zipOptions = z.object({
  /** Encrypts every entry with AES-256. */
  password: z.string().min(1, 'must not be empty').optional(),
});

export interface ZipEntry {
  /** A relative path, with forward slashes. */
  readonly name: string;
  /** Written with `format`, or else by its value: text, bytes, a stream, or JSON. */
  readonly body: unknown;
  readonly format?: Format;
}

export type ZipEntries = Iterable<ZipEntry> | AsyncIterable<ZipEntry>;

/** Writes a zip archive as a stream, one entry at a time. */
export function zip(options: z.input<typeof zipOptions> = {}): Format<ZipEntries, never> {
  return {
    name: 'zip',
    options,
    async open(settings) {
      const { password } = parseOptions(zipOptions, options, 'zip', settings);
      const { ZipWriter } = await import('@zip.js/zip.js');

      async function* write(entries: ZipEntries): AsyncGenerator<Uint8Array> {
        let output: TransformStreamDefaultController<Uint8Array> | undefined;
        const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
          start: (controller) => void (output = controller),
        });
        const archive = new ZipWriter(writable, { password, encryptionStrength: 3, useWebWorkers: false });
        const fill = async (): Promise<void> => {
          for await (const entry of entries)
            await archive.add(entryName(entry), await entryStream(entry, settings));
          await archive.close();
        };
        // A failure ends the stream with that error, so that half an archive is never taken for a whole one.
        fill().catch((error: unknown) => output?.error(error));
        yield* readable;
      }

      return {
        contentType: 'application/zip',
        encode(entries) {
          if (!isSequence(entries))
            throw invalid(`Expected a list of zip entries, but the body is ${kindOf(entries)}`);
          return write(entries);
        },
        decode() {
          throw invalid('zip() writes archives, and cannot read them');
        },
      };
    },
  };
}

function entryName({ name }: ZipEntry): string {
  const safe =
    typeof name === 'string' &&
    !/[\\\0]|^[a-z]:/i.test(name) &&
    name.split('/').every((part) => part && part !== '..');
  if (!safe)
    throw invalid(`${JSON.stringify(name)} cannot name a zip entry: it must be a path inside the archive`);
  return name;
}

async function entryStream(
  { body, format }: ZipEntry,
  settings: Settings,
): Promise<ReadableStream<Uint8Array>> {
  const { content } = await encodeBody(body, format && (await openCodec(format, settings)));
  return ReadableStream.from(chunksOf(content));
}

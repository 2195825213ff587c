import { pipeline } from 'node:stream/promises';
import busboy from 'busboy';
import { DroverError, ignore, invalid, locatedAt, messageOf, tooLarge } from '../../../core/errors.ts';
import { formatSize } from '../../../core/options.ts';
import type { Seekable } from '../../../formats/content.ts';
import { parseJson } from '../../../formats/json.ts';
import { NamedContent } from '../../../formats/named-content.ts';
import type { Spool } from '../../../formats/spool.ts';
import { fieldsOf } from '../bodies.ts';
import type { Form, UploadedFile } from '../messages.ts';
import { type Limits, plainBytes } from './incoming.ts';
import type { Visit } from './listener.ts';
import { Refusal } from './outgoing.ts';

const LARGEST_FIELD = 1024 * 1024;

class Upload extends NamedContent implements UploadedFile, Seekable {
  readonly #bytes: Seekable;

  constructor(
    readonly field: string,
    name: string,
    readonly contentType: string,
    bytes: Seekable,
  ) {
    super(name, bytes.size);
    this.#bytes = bytes;
  }

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return this.#bytes[Symbol.asyncIterator]();
  }

  range(start: number, end: number): AsyncIterable<Uint8Array> {
    return this.#bytes.range(start, end);
  }
}

const isJson = (type: string): boolean => /[/+]json$/.test(type);

function fieldValue(name: string, text: string, type: string): unknown {
  try {
    return isJson(type) ? parseJson(text) : text;
  } catch (cause) {
    throw locatedAt(`The field ${JSON.stringify(name)}`, cause);
  }
}

function parserFor({ incoming: { headers } }: Visit, maxParts: number): busboy.Busboy {
  try {
    // It reports a limit when that is reached, not when it is passed.
    const limits = { parts: maxParts + 1, fields: maxParts, fieldSize: LARGEST_FIELD + 1 };
    return busboy({ headers, limits, defParamCharset: 'utf8' });
  } catch {
    throw new Refusal(415, 'It takes a form, as multipart/form-data');
  }
}

/** Counts the parts as they pass, since the parser leaves out in silence one whose headers it cannot read. */
async function* counting(chunks: AsyncIterable<Uint8Array>, { incoming }: Visit, sent: { parts: number }) {
  const [, quoted, bare] =
    /;\s*boundary=(?:"([^"]+)"|([^;\s]+))/i.exec(incoming.headers['content-type'] ?? '') ?? [];
  const boundary = quoted ?? bare;
  const delimiter = Buffer.from(`\r\n--${boundary ?? ''}\r\n`, 'latin1');
  let tail = Buffer.from('\r\n');
  for await (const chunk of chunks) {
    const bytes = Buffer.concat([tail, chunk]);
    for (let at = bytes.indexOf(delimiter); boundary && at >= 0; at = bytes.indexOf(delimiter, at + 1))
      sent.parts++;
    tail = bytes.subarray(1 - delimiter.length);
    yield chunk;
  }
}

/** Streams its files into the spool. It resolves only for a whole form, so a route never sees half an upload. */
export async function readForm(
  visit: Visit,
  limits: Limits & { readonly maxParts: number },
  spool: Spool,
): Promise<Form> {
  const parser = parserFor(visit, limits.maxParts);
  const fields: [name: string, text: string, type: string][] = [];
  const files: Upload[] = [];
  const count = { parts: 0, read: 0 };
  let storing = Promise.resolve();
  let fault: Error | undefined;
  // Not at once: the parser goes on with its chunk after an event.
  const fail = (error: unknown): void => queueMicrotask(() => parser.destroy((fault ??= error as Error)));
  const tooMany = (): void =>
    fail(tooLarge(`The form has over ${limits.maxParts} parts, the limit of maxParts`));

  parser.on('partsLimit', tooMany).on('fieldsLimit', tooMany);
  parser.on('field', (name, text, { mimeType, valueTruncated }) => {
    if (valueTruncated)
      fail(
        tooLarge(`The field ${JSON.stringify(name)} is over ${formatSize(LARGEST_FIELD)}. Send it as a file`),
      );
    if (typeof text === 'string') count.read++;
    fields.push([name, text, mimeType]);
  });
  parser.on(
    'file',
    (field, stream, { filename: name = '', mimeType }: Partial<busboy.FileInfo> & { mimeType: string }) => {
      count.read++;
      stream.on('error', ignore);
      storing = storing.then(async () => {
        const file = new Upload(field, name, mimeType, await spool.add(stream));
        // A browser sends a JSON field as a blob, and a file input that was left empty as a file with no name.
        if (name === 'blob' && isJson(mimeType) && file.size <= LARGEST_FIELD)
          fields.push([field, await file.text(), mimeType]);
        else if (name || file.size > 0) files.push(file);
      });
      storing.catch(fail);
    },
  );

  try {
    await pipeline(counting(plainBytes(visit, limits), visit, count), parser);
    await storing;
    if (fault) throw fault;
    if (count.read < count.parts)
      throw invalid(
        'A part of the form cannot be read. Check its Content-Disposition, the quotes around its names, and its charset',
      );
  } catch (error) {
    await storing.catch(ignore);
    throw error instanceof DroverError ? error : invalid(`The form is broken: ${messageOf(error)}`);
  }
  return {
    fields: fieldsOf(fields.map(([name, text, type]) => [name, fieldValue(name, text, type)])),
    files,
  };
}

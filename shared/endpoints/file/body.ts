import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import type { Seekable } from '../../formats/content.ts';
import { NamedContent } from '../../formats/named-content.ts';

/** A file in a folder. Its name is its path from there, with forward slashes. */
export class FileBody extends NamedContent implements Seekable {
  /** @internal */
  constructor(
    name: string,
    /** Where it is while the route runs. */
    readonly path: string,
    size: number,
  ) {
    super(name, size);
  }

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return this.range(0, Infinity)[Symbol.asyncIterator]();
  }

  range(start: number, end: number): AsyncIterable<Uint8Array> {
    return start < end ? createReadStream(this.path, { start, end: end - 1 }) : Readable.from([]);
  }
}

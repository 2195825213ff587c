import { createReadStream } from 'node:fs';
import { decodeText, whole } from '../../formats/content.ts';

/** A file that a stage has claimed. Nothing is read until it is iterated, and it can be iterated again. */
export class FileBody implements AsyncIterable<Uint8Array> {
  constructor(
    readonly name: string,
    /** Where it is while the route runs. */
    readonly path: string,
    readonly size: number,
  ) {}

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return (createReadStream(this.path) as AsyncIterable<Uint8Array>)[Symbol.asyncIterator]();
  }

  async bytes(): Promise<Uint8Array> {
    return whole(this);
  }

  async text(): Promise<string> {
    return decodeText(await this.bytes());
  }
}

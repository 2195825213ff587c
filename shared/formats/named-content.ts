import type { Content } from '../core/format.ts';
import { whole } from './content.ts';
import { textIn } from './saved-text.ts';

/** A file, wherever it is. Nothing is read until it is iterated, and it can be iterated again. */
export abstract class NamedContent implements AsyncIterable<Uint8Array> {
  readonly name: string;
  /** In bytes. */
  readonly size: number;

  /** @internal */
  constructor(name: string, size: number) {
    [this.name, this.size] = [name, size];
  }

  abstract [Symbol.asyncIterator](): AsyncIterator<Uint8Array>;

  /** Reads it whole. It is rejected past the limit on a body. */
  async bytes(): Promise<Uint8Array> {
    return whole(this satisfies Content);
  }

  /** With no charset, it finds UTF-8, UTF-16 or Windows-1252. */
  async text(charset?: string): Promise<string> {
    return textIn(this, charset);
  }
}

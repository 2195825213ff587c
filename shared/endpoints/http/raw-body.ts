import { invalid } from '../../core/errors.ts';

/** Bytes that are still arriving. A second reading fails, where a bare stream would seem to be empty. */
export class RawBody implements AsyncIterable<Uint8Array> {
  #read: (() => AsyncIterator<Uint8Array>) | undefined;

  /** `isRequest`: they are those of the request that the route is serving, as they were sent. */
  constructor(
    read: () => AsyncIterator<Uint8Array>,
    readonly isRequest = false,
  ) {
    this.#read = read;
  }

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    const read = this.#read;
    this.#read = undefined;
    if (!read)
      throw invalid('The stream has been read already. To use it twice, read it with unmarshal(bytes())');
    return read();
  }
}

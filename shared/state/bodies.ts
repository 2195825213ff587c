import { DroverError } from '../core/errors.ts';
import { freshId } from '../core/ids.ts';

/** One body that waits in the store, in chunks. It is written once: a rerun finds it, and changes nothing. */
export interface StoredBody {
  /** What it was sealed with. Undefined if it is not there, or not whole. */
  label(): Promise<string | undefined>;
  /** A draft that is not sealed is dropped after `patience` with no write. */
  write(draft: string, index: number, chunk: Uint8Array, patience: number): Promise<void>;
  /** Makes a whole draft the body, unless there is one, and keeps that for `keep`. Returns its label, if there is a body. */
  seal(draft: string, chunks: number, label: string, keep: number): Promise<string | undefined>;
  read(index: number): Promise<Uint8Array | undefined>;
  /** Keeps it for no longer than this. */
  release(remember: number): Promise<void>;
}

/** So that no call holds Redis for long. */
const CHUNK = 256 * 1024;
const DRAFT_PATIENCE = 3_600_000;

/** Writes and seals a body, unless there is one. Returns the label of the one that is there. */
export async function storeBody(
  stored: StoredBody,
  pieces: AsyncIterable<Uint8Array>,
  labelFor: (chunks: number, bytes: number) => string,
  keep: number,
): Promise<string> {
  // Sealing one that is there only renews it: a fetch may have shortened its life.
  const known = (await stored.label()) && (await stored.seal(freshId(), -1, '', keep));
  if (known) return known;
  const draft = freshId();
  let [chunks, bytes] = [0, 0];
  for await (const piece of pieces) {
    for (let from = 0; from < piece.length; from += CHUNK)
      await stored.write(draft, chunks++, piece.subarray(from, from + CHUNK), DRAFT_PATIENCE);
    bytes += piece.length;
  }
  const label = await stored.seal(draft, chunks, labelFor(chunks, bytes), keep);
  if (!label)
    throw new DroverError('DROVER_CLAIM_LOST', 'Part of the body was lost while it was being stored');
  return label;
}

export async function* storedChunks(
  stored: StoredBody,
  chunks: number,
  gone: () => Error,
): AsyncGenerator<Uint8Array> {
  for (let index = 0; index < chunks; index++) {
    const chunk = await stored.read(index);
    if (!chunk) throw gone();
    yield chunk;
  }
}

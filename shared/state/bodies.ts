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

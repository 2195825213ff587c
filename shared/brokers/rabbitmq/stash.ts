import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { DroverError, messageOf } from '../../core/errors.ts';
import { freshId } from '../../core/ids.ts';
import type { WireMessage } from '../broker.ts';

/** About how much is in memory at once, with a guess for each message's headers. */
const [BATCH_BYTES, BYTES_BESIDE_BODY] = [2 * 1024 ** 2, 1024];

/**
 * Keeps any number of messages in bounded memory. The rest are in a file that has no name, so a kill leaves nothing.
 * Writing blocks, which is what slows the broker down.
 */
export class Stash implements Iterable<WireMessage> {
  private batch: WireMessage[] = [];
  private batchBytes = 0;
  private readonly lengths: number[] = [];
  private file: number | undefined;
  private failure: Error | undefined;

  /** It never throws. A failure comes out when the stash is read. */
  add(message: WireMessage): void {
    if (this.failure) return;
    this.batch.push(message);
    this.batchBytes += message.body.length + BYTES_BESIDE_BODY;
    if (this.batchBytes < BATCH_BYTES) return;
    try {
      const bytes = serialize(this.batch);
      writeFileSync((this.file ??= openNameless()), bytes);
      this.lengths.push(bytes.length);
    } catch (cause) {
      const reason = `A long browse needs room in ${tmpdir()}, or in another TMPDIR: ${messageOf(cause)}`;
      this.failure = new DroverError('DROVER_NO_ROOM', reason, { cause });
    }
    [this.batch, this.batchBytes] = [[], 0];
  }

  *[Symbol.iterator](): Generator<WireMessage> {
    if (this.failure) throw this.failure;
    let position = 0;
    for (const length of this.lengths) {
      const bytes = Buffer.allocUnsafe(length);
      position += readSync(this.file as number, bytes, { position });
      yield* deserialize(bytes) as WireMessage[];
    }
    yield* this.batch;
  }

  close(): void {
    if (this.file !== undefined) closeSync(this.file);
    this.file = undefined;
  }
}

function openNameless(): number {
  const path = join(tmpdir(), `drover-browse-${freshId()}`);
  const file = openSync(path, 'wx+', 0o600);
  unlinkSync(path);
  return file;
}

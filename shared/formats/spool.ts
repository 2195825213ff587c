import { type FileHandle, mkdir, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DroverError, messageOf, Unavailable } from '../core/errors.ts';
import type { Content } from '../core/format.ts';
import { freshId } from '../core/ids.ts';
import { chunksOf, type Seekable } from './content.ts';

const CHUNK = 65_536;

/** Room on disk for streams that must be read again. Its file has no name, so not even a crash leaves it behind. */
export class Spool {
  private opening: Promise<FileHandle> | undefined;
  private end = 0;

  constructor(private readonly folder = tmpdir()) {}

  /** One at a time. */
  async add(content: Content): Promise<Seekable> {
    const failed = (cause: unknown): never => {
      throw new Unavailable(`Cannot keep a body in ${this.folder}: ${messageOf(cause)}`, { cause });
    };
    const handle = await (this.opening ??= this.open()).catch(failed);
    const first = this.end;
    for await (const chunk of chunksOf(content)) {
      await handle.appendFile(chunk).catch(failed);
      this.end += chunk.length;
    }
    const size = this.end - first;

    async function* range(start: number, end: number): AsyncGenerator<Uint8Array> {
      for (let at = start; at < Math.min(end, size);) {
        const buffer = Buffer.allocUnsafe(Math.min(CHUNK, end - at, size - at));
        const { bytesRead } = await handle.read(buffer, 0, buffer.length, first + at);
        if (bytesRead === 0)
          throw new DroverError('DROVER_DISK', 'The file that holds the body has been cut short');
        at += bytesRead;
        yield buffer.subarray(0, bytesRead);
      }
    }
    return { size, range, [Symbol.asyncIterator]: () => range(0, size) };
  }

  async close(): Promise<void> {
    await this.opening?.then(
      (handle) => handle.close(),
      () => undefined,
    );
  }

  private async open(): Promise<FileHandle> {
    await mkdir(this.folder, { recursive: true });
    const path = join(this.folder, `.drover-${freshId()}`);
    const handle = await open(path, 'ax+', 0o600);
    await unlink(path);
    return handle;
  }
}

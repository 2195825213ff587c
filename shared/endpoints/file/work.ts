import { mkdir, rename, stat, unlink, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { codeOf } from '../../core/errors.ts';
import { NO_BATCHES } from '../../core/batch-stack.ts';
import type { Codec } from '../../core/format.ts';
import { HEADER } from '../../core/headers.ts';
import type { Headers } from '../../core/message.ts';
import type { Failure, Work } from '../../core/work.ts';
import type { EndpointServices } from '../scheme.ts';
import type { FileBody } from './body.ts';
import type { Claim } from './claim.ts';
import { ifPresent, linkUnderFreeName, reserveFreeName, syncFolder } from './disk.ts';
import type { FileSourceSettings } from './options.ts';

/** How one folder is read. */
export interface FolderReading extends FileSourceSettings {
  readonly folder: string;
  readonly codec: Codec | undefined;
}

/** A batch has no one name. */
export const headersOf = (id: string, [name = '']: readonly string[], { batch }: FolderReading): Headers => ({
  ...(!batch && { [HEADER.fileName]: name }),
  [HEADER.fileId]: id,
});

export function bodyOf(files: readonly FileBody[], { batch, codec }: FolderReading): unknown {
  const read = (file: FileBody): unknown => (codec ? codec.decode(file) : file);
  return batch ? Promise.all(files.map(read)) : read(files[0] as FileBody);
}

export class FileWork implements Work {
  readonly kind = 'message';
  readonly batches = NO_BATCHES;
  readonly id: string;
  readonly attempt: number;
  readonly crashes: number;
  readonly headers: Headers;

  constructor(
    private readonly reading: FolderReading,
    private readonly services: EndpointServices,
    private readonly claim: Claim,
    private readonly files: readonly FileBody[],
    readonly revoked: AbortSignal,
  ) {
    ({ id: this.id, attempt: this.attempt, crashes: this.crashes } = claim);
    this.headers = headersOf(
      claim.id,
      files.map(({ name }) => name),
      reading,
    );
  }

  get timeout(): number {
    return this.reading.timeout;
  }

  get keptIn(): string {
    return resolve(this.reading.folder, this.reading.moveFailed);
  }

  get lost(): boolean {
    return this.revoked.aborted;
  }

  body(): unknown {
    return bodyOf(this.files, this.reading);
  }

  complete(): Promise<void> {
    return this.end(undefined);
  }

  postpone(delay: number, attempt: number): Promise<void> {
    return this.claim.waitUntil(this.services.clock.now() + delay, attempt);
  }

  async bury({ error, ...details }: Failure, announce: () => Promise<void>): Promise<void> {
    await announce();
    const lines = Object.entries({ ...details, id: this.id }).map(([name, value]) => `${name}: ${value}\n`);
    await this.end(`${error}\n\n${lines.join('')}`);
  }

  release(): Promise<void> {
    return this.claim.waitUntil(0, this.attempt);
  }

  /** With a reason, it has failed. The claim is given up last, so a crash on the way leaves the files to be taken over. */
  async end(reason: string | undefined): Promise<void> {
    const { after, move, moveFailed } = this.reading;
    if (this.files.length > 1) await this.claim.noteEnding(reason);
    for (const file of this.files) {
      const size = (await ifPresent(stat(file.path)))?.size;
      if (size === undefined) continue;
      const fault = reason ?? (size === file.size ? undefined : this.grown(file, size));
      if (fault !== undefined) await this.moveTo(file, moveFailed, fault);
      else await (after === 'delete' ? ifPresent(unlink(file.path)) : this.moveTo(file, move));
    }
    await this.claim.remove();
  }

  /** Its writer paused for longer than `settle`. Among the finished files, the unread rest would go unnoticed. */
  private grown({ name, size: before }: FileBody, size: number): string {
    const reason = `The file went from ${before} to ${size} bytes after it was taken, so its end may be unread. Raise 'settle', or write under another name and rename`;
    this.services.log.error({ messageId: this.id, file: name }, reason);
    return `${reason}\n`;
  }

  private async moveTo(file: FileBody, subfolder: string, reason?: string): Promise<void> {
    const wanted = resolve(this.reading.folder, subfolder, file.name);
    const folder = dirname(wanted);
    await mkdir(folder, { recursive: true });
    const explain = async (path: string): Promise<void> => {
      if (reason) await writeFile(`${path}.error.txt`, reason, { flush: true });
    };
    try {
      const path = await ifPresent(linkUnderFreeName(file.path, wanted));
      if (path === undefined) return;
      await explain(path);
      await ifPresent(unlink(file.path));
    } catch (error) {
      // Linux lets nobody link another user's file. A crash on this way can leave an empty file there, and no worse.
      if (codeOf(error) !== 'EPERM') throw error;
      const path = await reserveFreeName(wanted);
      await explain(path);
      await ifPresent(rename(file.path, path));
      await syncFolder(folder);
    }
  }
}

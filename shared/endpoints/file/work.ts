import type { Stats } from 'node:fs';
import { mkdir, rename, stat, unlink, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { codeOf } from '../../core/errors.ts';
import { NO_BATCHES } from '../../core/batch-stack.ts';
import type { Codec } from '../../core/format.ts';
import { HEADER } from '../../core/headers.ts';
import type { Headers } from '../../core/message.ts';
import type { Failure, Work } from '../../core/work.ts';
import type { EndpointServices } from '../scheme.ts';
import { FileBody } from './body.ts';
import type { Claim } from './claim.ts';
import { ifPresent, linkUnderFreeName, reserveFreeName, syncFolder } from './disk.ts';
import type { FileSourceSettings } from './options.ts';

/** How one folder is read. */
export interface FolderReading extends FileSourceSettings {
  readonly folder: string;
  readonly codec: Codec | undefined;
}

export class FileWork implements Work {
  readonly kind = 'message';
  readonly batches = NO_BATCHES;
  readonly id: string;
  readonly attempt: number;
  readonly crashes: number;
  readonly headers: Headers;
  private readonly file: FileBody;

  constructor(
    private readonly reading: FolderReading,
    private readonly services: EndpointServices,
    private readonly claim: Claim,
    { name, stats }: { name: string; stats: Stats },
    readonly revoked: AbortSignal,
  ) {
    ({ id: this.id, attempt: this.attempt, crashes: this.crashes } = claim);
    this.file = new FileBody(name, join(claim.path, name), stats.size);
    this.headers = { [HEADER.fileName]: name, [HEADER.fileId]: claim.id };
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
    return this.reading.codec ? this.reading.codec.decode(this.file) : this.file;
  }

  async complete(): Promise<void> {
    const size = (await ifPresent(stat(this.file.path)))?.size;
    if (size === undefined) return;
    if (size === this.file.size) {
      await this.moveTo(this.reading.move);
      return;
    }
    // Its writer paused for longer than `settle`. Among the finished files, the unread rest would go unnoticed.
    const reason = `The file went from ${this.file.size} to ${size} bytes after it was taken, so its end may be unread. Raise 'settle', or write under another name and rename`;
    this.services.log.error({ messageId: this.id, file: this.file.name }, reason);
    await this.moveTo(this.reading.moveFailed, `${reason}\n`);
  }

  postpone(delay: number, attempt: number): Promise<void> {
    return this.claim.waitUntil(this.services.clock.now() + delay, attempt);
  }

  async bury({ error, ...details }: Failure, announce: () => Promise<void>): Promise<void> {
    await announce();
    const lines = Object.entries({ ...details, id: this.id }).map(([name, value]) => `${name}: ${value}\n`);
    await this.moveTo(this.reading.moveFailed, `${error}\n\n${lines.join('')}`);
  }

  release(): Promise<void> {
    return this.claim.waitUntil(0, this.attempt);
  }

  /** The claim is given up last, so a crash on the way leaves the file to be taken over. */
  private async moveTo(subfolder: string, reason?: string): Promise<void> {
    const folder = resolve(this.reading.folder, subfolder);
    await mkdir(folder, { recursive: true });
    const wanted = join(folder, this.file.name);
    const explain = async (path: string): Promise<void> => {
      if (reason) await writeFile(`${path}.error.txt`, reason, { flush: true });
    };
    try {
      const path = await ifPresent(linkUnderFreeName(this.file.path, wanted));
      if (path === undefined) return;
      await explain(path);
      await ifPresent(unlink(this.file.path));
    } catch (error) {
      // Linux lets nobody link another user's file. A crash on this way can leave an empty file there, and no worse.
      if (codeOf(error) !== 'EPERM') throw error;
      const path = await reserveFreeName(wanted);
      await explain(path);
      await ifPresent(rename(this.file.path, path));
      await syncFolder(folder);
    }
    await this.claim.remove();
  }
}

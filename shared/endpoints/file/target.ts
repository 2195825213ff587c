import { mkdir, opendir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import type { Context } from '../../core/context.ts';
import type { Answer, Output } from '../../core/endpoint.ts';
import type { Target } from '../../core/exchange.ts';
import { codeOf, ignore, invalid } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { freshId } from '../../core/ids.ts';
import { EMPTY } from '../../core/message.ts';
import { encodeBody } from '../../formats/by-value.ts';
import { chunksOf } from '../../formats/content.ts';
import { ifPresent, linkUnderFreeName, syncFolder, tryLink, WORK_FOLDER } from './disk.ts';
import { pathFor } from './name.ts';
import type { FileTargetSettings } from './options.ts';

export interface WrittenFile {
  /** Inside the folder. It has a number if the wanted name was taken. */
  readonly name: string;
  readonly path: string;
}

interface FolderWriting extends FileTargetSettings {
  readonly folder: string;
  readonly codec: Codec | undefined;
}

const SWEEP_EVERY = 3_600_000;

/**
 * Writes one file per message id, however often the message comes and wherever a crash falls. A file appears
 * under its name only when it is whole and synced. A receipt in the work folder remembers the id.
 */
export class FileTarget implements Target {
  private readonly work: string;
  private sweptAt = 0;

  constructor(private readonly writing: FolderWriting) {
    this.work = join(writing.folder, WORK_FOLDER, 'written');
  }

  async request(output: Output, context: Context): Promise<Answer> {
    return { body: await this.send(output, context), headers: EMPTY };
  }

  send(output: Output, context: Context): Promise<WrittenFile> {
    return this.write(output, context).catch((cause: unknown) => {
      throw codeOf(cause) === 'ENAMETOOLONG'
        ? invalid("A folder's name, or the whole path, is too long", cause)
        : cause;
    });
  }

  private async write(output: Output, context: Context): Promise<WrittenFile> {
    const { folder, codec } = this.writing;
    const receipt = join(this.work, output.id);
    const temporary = `${receipt}.${freshId()}.tmp`;
    // The one copy that may be published for this id. A rerun finds it, and so finds the name that it got.
    const staged = `${receipt}.staged`;
    const writtenBefore = (): Promise<string | undefined> => ifPresent(readFile(receipt, 'utf8'));

    let name = await writtenBefore();
    try {
      if (!name) {
        const wanted = await pathFor(this.writing, output, context);
        await mkdir(this.work, { recursive: true });
        await this.sweep();
        const { content } = await encodeBody(output.message.body, codec);
        await writeFile(temporary, chunksOf(content), { flag: 'wx', flush: true, signal: context.signal });
        await tryLink(temporary, staged);
        // Another replica may have finished meanwhile: it leaves its receipt before it removes its staged copy.
        name = (await writtenBefore()) || (await this.publish(wanted, temporary, staged, receipt));
      }
    } finally {
      await rm(temporary, { force: true });
    }
    await rm(staged, { force: true });
    return { name, path: join(folder, name) };
  }

  private async publish(wanted: string, temporary: string, staged: string, receipt: string): Promise<string> {
    await mkdir(dirname(wanted), { recursive: true });
    let path = wanted;
    if (this.writing.ifExists === 'overwrite') {
      await rename(temporary, wanted);
      await syncFolder(dirname(wanted));
    } else {
      path = await linkUnderFreeName(staged, wanted);
      await rm(temporary);
    }
    const name = relative(this.writing.folder, path);
    await writeFile(temporary, name, { flag: 'wx', flush: true });
    await rename(temporary, receipt);
    return name;
  }

  /** Removes old receipts, and what crashes have left. It goes by real time, as the files' times do. */
  private async sweep(): Promise<void> {
    const now = Date.now();
    const isFresh = (time: number): boolean => now - time < Math.min(SWEEP_EVERY, this.writing.remember);
    if (isFresh(this.sweptAt)) return;
    // Other targets and replicas write here too, and one sweep serves them all.
    const marker = join(this.work, '..', 'swept');
    this.sweptAt = (await ifPresent(stat(marker)))?.mtimeMs ?? 0;
    if (isFresh(this.sweptAt)) return;
    this.sweptAt = now;
    await writeFile(marker, '').catch(ignore);
    for await (const { name } of await opendir(this.work)) {
      const stats = await ifPresent(stat(join(this.work, name)));
      const keep = name.includes('.') ? Math.max(SWEEP_EVERY, this.writing.remember) : this.writing.remember;
      if (stats && now - stats.mtimeMs > keep) await rm(join(this.work, name), { force: true });
    }
  }
}

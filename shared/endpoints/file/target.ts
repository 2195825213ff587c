import { mkdir, opendir, readFile, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join, relative, sep } from 'node:path';
import type { Context } from '../../core/context.ts';
import type { Answer, Output } from '../../core/endpoint.ts';
import type { Target } from '../../core/exchange.ts';
import { codeOf, DroverError, ignore, invalid, messageOf, Reject, Unavailable } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { derivedId, freshId } from '../../core/ids.ts';
import { EMPTY } from '../../core/message.ts';
import { encodeBody } from '../../formats/by-value.ts';
import { chunksOf } from '../../formats/content.ts';
import { append, type Appending } from './append.ts';
import {
  ifPresent,
  isInside,
  linkOnce,
  linkUnderFreeName,
  syncFolder,
  tryLink,
  WORK_FOLDER,
} from './disk.ts';
import { kindOfText } from './joint.ts';
import { pathFor } from './name.ts';
import type { FileTargetSettings } from './options.ts';

/** Where a file went. It is whole and synced by the time that a request gets this. */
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

/** A sender outside the fleet may give any text as an id. */
const receiptFor = (id: string): string => (/^[\w-]{1,100}$/.test(id) ? id : derivedId(id));

/**
 * Writes one file per message id, however often the message comes and wherever a crash falls. A file appears
 * under its name only when it is whole and synced. A receipt in the work folder remembers the id.
 */
export class FileTarget implements Target {
  private readonly work: string;
  private sweptAt = 0;
  private lastAppend: Promise<void> = Promise.resolve();

  constructor(private readonly writing: FolderWriting) {
    this.work = join(writing.folder, WORK_FOLDER, 'written');
  }

  async request(output: Output, context: Context): Promise<Answer> {
    return { body: await this.send(output, context), headers: EMPTY };
  }

  send(output: Output, context: Context): Promise<WrittenFile> {
    return this.write(output, context).catch((cause: unknown) => {
      if (codeOf(cause) === 'ENAMETOOLONG')
        throw invalid("A folder's name, or the whole path, is too long", cause);
      // Only what the disk says of this folder. The body's own stream may fail too.
      const { syscall, path = this.writing.folder } = Object(cause) as NodeJS.ErrnoException;
      if (
        !syscall ||
        syscall === 'read' ||
        !(isInside(path, this.writing.folder) || isInside(this.writing.folder, path))
      )
        throw cause;
      const problem = `Cannot write in ${this.writing.folder}: ${messageOf(cause)}`;
      throw /^(ENOSPC|EDQUOT)$/.test(codeOf(cause) ?? '')
        ? new Unavailable(problem, { cause })
        : new DroverError('DROVER_DISK', problem, { cause });
    });
  }

  private async write(output: Output, context: Context): Promise<WrittenFile> {
    const { folder, codec } = this.writing;
    const { message } = output;
    const receipt = join(this.work, receiptFor(output.id));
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
        const { content, contentType } = await encodeBody(message.body, codec, output.contentType, {
          message,
          context,
        });
        await writeFile(temporary, chunksOf(content), { flag: 'wx', flush: true, signal: context.signal });
        await this.makeFolderFor(wanted);
        if (this.writing.ifExists === 'append') {
          const kind = kindOfText(contentType, codec);
          name = await this.append(
            { id: receiptFor(output.id), path: wanted, source: temporary, kind },
            context,
          );
        } else {
          await tryLink(temporary, staged);
          // Another replica may have finished meanwhile: it leaves its receipt before it removes its staged copy.
          name = (await writtenBefore()) || (await this.publish(wanted, temporary, staged, receipt));
        }
      }
    } finally {
      await rm(temporary, { force: true });
    }
    await rm(staged, { force: true });
    return { name, path: join(folder, name) };
  }

  /** A link in the folder could lead out of it. */
  private async makeFolderFor(wanted: string): Promise<void> {
    const { folder } = this.writing;
    if (dirname(wanted) === folder) return;
    const real = await realpath(folder);
    let path = folder;
    for (const part of relative(folder, dirname(wanted)).split(sep)) {
      await mkdir((path = join(path, part)), { recursive: true });
      if (!isInside(await realpath(path), real))
        throw invalid(`${path} is a link that leads out of ${folder}`);
    }
  }

  private async publish(wanted: string, temporary: string, staged: string, receipt: string): Promise<string> {
    const { ifExists } = this.writing;
    let path = wanted;
    if (ifExists === 'overwrite') await rename(temporary, wanted);
    else if (ifExists === 'number') path = await rm(temporary).then(() => linkUnderFreeName(staged, wanted));
    else if (!(await linkOnce(staged, wanted))) {
      await rm(staged, { force: true });
      throw new Reject(`${wanted} exists, and ifExists is 'fail'`, { code: 'DROVER_FILE_EXISTS' });
    }
    if (ifExists !== 'number') await syncFolder(dirname(wanted));
    return this.record(receipt, path);
  }

  /** In the order of asking, within this process. */
  private async append(
    given: Pick<Appending, 'id' | 'path' | 'source' | 'kind'>,
    context: Context,
  ): Promise<string> {
    const { id, path } = given;
    const name = relative(this.writing.folder, path);
    const job: Appending = {
      ...given,
      lock: join(this.work, '..', 'appending', derivedId(name)),
      lease: this.writing.lease,
      isWritten: async (other) => Boolean(await ifPresent(stat(join(this.work, other)))),
      record: async () => {
        await this.record(join(this.work, id), path);
        await syncFolder(this.work);
      },
    };
    const turn = (this.lastAppend = this.lastAppend.catch(ignore).then(() => append(job, context)));
    await turn;
    return name;
  }

  private async record(receipt: string, path: string): Promise<string> {
    const [name, draft] = [relative(this.writing.folder, path), `${receipt}.${freshId()}.tmp`];
    await writeFile(draft, name, { flag: 'wx', flush: true });
    await rename(draft, receipt);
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

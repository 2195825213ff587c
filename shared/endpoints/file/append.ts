import { constants, createReadStream } from 'node:fs';
import {
  type FileHandle,
  mkdir,
  open,
  readdir,
  readFile,
  rename,
  rm,
  rmdir,
  stat,
  utimes,
  writeFile,
} from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { sleepUnless, systemClock } from '../../core/clock.ts';
import type { Context } from '../../core/context.ts';
import { codeOf, ignore } from '../../core/errors.ts';
import { freshId } from '../../core/ids.ts';
import { holdLease } from '../../core/lease.ts';
import { ifPresent, syncFolder } from './disk.ts';
import { jointOf, type TextKind } from './joint.ts';
import { Stillness } from './stillness.ts';

const LOOK_EVERY = 10;

/** A stored format: what the lock's holder has begun. */
interface Intent {
  readonly id: string;
  readonly inode: number;
  readonly from: number;
  readonly to: number;
}

export interface Appending {
  readonly id: string;
  /** The file that has the bytes. */
  readonly source: string;
  readonly path: string;
  readonly kind: TextKind;
  /** A folder that exists while someone appends to `path`. */
  readonly lock: string;
  /** In real time, as the files' times are. */
  readonly lease: number;
  isWritten(id: string): Promise<boolean>;
  /** Makes `isWritten` true, durably. */
  record(): Promise<void>;
}

/** Appends once, and whole. What a holder that died had half written is cut off by the next. */
export async function append(job: Appending, { signal, log }: Context): Promise<void> {
  const token = await takeLock(job, signal);
  const renew = () =>
    utimes(token, new Date(), new Date()).then(
      () => true,
      () => false,
    );
  await holdLease({ clock: systemClock, log, duration: job.lease }, renew, async (lost) => {
    const { O_RDWR, O_CREAT, O_APPEND, O_NOFOLLOW } = constants;
    const file = await open(job.path, O_RDWR | O_CREAT | O_APPEND | O_NOFOLLOW).catch(
      async (error: unknown) => {
        // It has begun nothing itself, but must not drop what an earlier holder had.
        if ((await readFile(token, 'utf8')) === '') await unlock(token);
        throw error;
      },
    );
    try {
      await undo(token, file, job);
      if (!(await job.isWritten(job.id))) await write(token, file, job, AbortSignal.any([signal, lost]));
    } finally {
      await undo(token, file, job).finally(() => file.close());
      await unlock(token);
    }
  });
}

async function write(token: string, file: FileHandle, job: Appending, signal: AbortSignal): Promise<void> {
  const [{ ino, size }, added] = await Promise.all([file.stat(), stat(job.source)]);
  const source = await open(job.source);
  const { lineEnd, skip } = await jointOf(file, size, source, job.kind).finally(() => source.close());
  const intent: Intent = {
    id: job.id,
    inode: ino,
    from: size,
    to: size + lineEnd.length + added.size - skip,
  };
  await writeFile(token, `${JSON.stringify(intent)}\n`, { flag: 'r+', flush: true });
  await file.appendFile(lineEnd);
  for await (const chunk of createReadStream(job.source, { start: skip, signal }))
    await file.appendFile(chunk as Buffer);
  await file.sync();
  if (size === 0) await syncFolder(dirname(job.path));
  await job.record();
}

/** Nothing is cut if another program has replaced the file, or added to it. */
async function undo(token: string, file: FileHandle, job: Appending): Promise<void> {
  const [line, rest] = ((await ifPresent(readFile(token, 'utf8'))) ?? '').split('\n');
  if (!line || rest === undefined) return;
  const { id, inode, from, to } = JSON.parse(line) as Intent;
  if (await job.isWritten(id)) return;
  const { ino, size } = await file.stat();
  if (ino !== inode || size <= from || size > to) return;
  await file.truncate(from);
  await file.sync();
}

/** The lock is a folder with one file, its holder's token. Taking it, or taking it over, is one rename. */
async function takeLock({ lock, lease }: Appending, signal: AbortSignal): Promise<string> {
  const name = freshId();
  const [token, draft] = [join(lock, name), `${lock}.${name}`];
  const silence = new Stillness(systemClock, lease);
  await mkdir(draft, { recursive: true });
  try {
    await writeFile(join(draft, name), '');
    for (;;) {
      try {
        await rename(draft, lock);
        return token;
      } catch (error) {
        if (!/^(ENOTEMPTY|EEXIST|EPERM)$/.test(codeOf(error) ?? '')) throw error;
      }
      const [held = ''] = (await ifPresent(readdir(lock))) ?? [];
      const renewedAt = held && (await ifPresent(stat(join(lock, held))))?.mtimeMs;
      const isDead = renewedAt && silence.observe([[held, renewedAt]]).has(held);
      if (isDead && (await ifPresent(rename(join(lock, held), token).then(() => true)))) return token;
      await sleepUnless(systemClock, LOOK_EVERY, signal);
    }
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}

async function unlock(token: string): Promise<void> {
  await rm(token, { force: true });
  await rmdir(dirname(token)).catch(ignore);
}

import type { Stats } from 'node:fs';
import { link, lstat, open, stat, writeFile } from 'node:fs/promises';
import { dirname, format, join, parse, sep } from 'node:path';
import { codeOf } from '../../core/errors.ts';

/** Drover's own files in a folder that it reads or writes. */
export const WORK_FOLDER = '.drover';

/** Undefined if the file is not there, which usually means that another replica was first. */
export async function ifPresent<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Makes a rename or a link in the folder durable. Windows has no such call. */
export async function syncFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await open(folder, 'r');
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** Changes whenever the file is written to or replaced. */
export const fingerprint = ({ ino, size, mtimeMs }: Stats): string => `${ino}:${size}:${mtimeMs}`;

/** False if the name is taken. A hard link is the one atomic way to name a file that never replaces another. */
export async function tryLink(source: string, path: string): Promise<boolean> {
  try {
    await link(source, path);
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  }
}

/** As `tryLink`, but true also if `source` has that name already. */
export async function linkOnce(source: string, path: string): Promise<boolean> {
  const { ino } = await stat(source, { bigint: true });
  return (await tryLink(source, path)) || (await ifPresent(stat(path, { bigint: true })))?.ino === ino;
}

export const isInside = (path: string, folder: string): boolean =>
  join(path, sep).startsWith(join(folder, sep));

/**
 * Gives `source` the wanted path as a second name, or a free one of `name-2.ext`, `name-3.ext`...
 * Doing it again finds the name that it already has.
 */
export async function linkUnderFreeName(source: string, wanted: string): Promise<string> {
  const free = await freeNumberFor(wanted);
  const mayHaveOne = (await stat(source)).nlink > 1;
  for (let number = mayHaveOne ? 1 : free; ; number++) {
    const path = numbered(wanted, number);
    if (await linkOnce(source, path)) {
      await syncFolder(dirname(path));
      return path;
    }
  }
}

/** Takes the first free name with an empty file, for a rename to replace. */
export async function reserveFreeName(wanted: string): Promise<string> {
  for (let number = await freeNumberFor(wanted); ; number++) {
    const path = numbered(wanted, number);
    try {
      await writeFile(path, '', { flag: 'wx' });
      return path;
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
  }
}

/** By doubling and halving, so that a feed with one name does not slow down as its files pile up. */
async function freeNumberFor(wanted: string): Promise<number> {
  const isTaken = async (number: number) => (await ifPresent(lstat(numbered(wanted, number)))) !== undefined;
  let [taken, free] = [0, 1];
  while (await isTaken(free)) [taken, free] = [free, free * 2];
  while (free - taken > 1) {
    const middle = (taken + free) >> 1;
    if (await isTaken(middle)) taken = middle;
    else free = middle;
  }
  return free;
}

function numbered(path: string, number: number): string {
  const { dir, base } = parse(path);
  const { name, ext } = parse(shortened(base));
  return format({ dir, name: number === 1 ? name : `${name}-${number}`, ext });
}

/** A name may have 255 bytes. This leaves room for a number and for `.error.txt`, by cutting out the middle. */
function shortened(name: string): string {
  const characters = Array.from(name);
  while (Buffer.byteLength(characters.join('')) > 235) characters.splice(characters.length >> 1, 1);
  return characters.join('');
}

import type { Stats } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join, posix, resolve } from 'node:path';
import picomatch from 'picomatch';
import type { Clock } from '../../core/clock.ts';
import type { Logger } from '../../core/context.ts';
import { codeOf, ConfigError } from '../../core/errors.ts';
import { fingerprint, ifPresent } from './disk.ts';
import type { FileSourceSettings } from './options.ts';
import { Stillness } from './stillness.ts';

export interface Listed {
  /** Its path from the folder, with forward slashes. */
  readonly name: string;
  readonly stats: Stats;
  /** The path of the file that says that this one is whole. */
  readonly marker?: string | undefined;
  /** It has not changed since its marker was written, so it need not settle. */
  readonly vouched?: boolean;
}

const byName = new Intl.Collator('en', { numeric: true }).compare;

const ORDERS = {
  name: () => 0,
  modified: (first: Listed, second: Listed) => first.stats.mtimeMs - second.stats.mtimeMs,
  size: (first: Listed, second: Listed) => first.stats.size - second.stats.size,
};

/** A glob with no slash is for the name alone, in any folder. */
function matcher(globs: string | readonly string[] = []): (name: string) => boolean {
  const tests = [globs].flat().map((glob) => {
    const test = picomatch(glob, { nocase: true });
    return glob.includes('/') ? test : (name: string) => test(posix.basename(name));
  });
  return (name) => tests.some((test) => test(name));
}

const FILE_NAME = /\$\{file:(?:only)?name(\.noext)?\}/;

function markers(doneFile: string) {
  const [before, noExtension, after] = doneFile.split(FILE_NAME) as [string, string?, string?];
  if (/\$\{|[/\\]/.test(before + (after ?? '')) || before + (after ?? '') === '')
    throw new ConfigError(
      "doneFile must be a name such as 'ready', '${file:name}.done' or '${file:name.noext}.ok'",
    );
  return {
    of: (base: string) =>
      after === undefined ? before : before + (noExtension ? posix.parse(base).name : base) + after,
    isOne: (base: string) =>
      after === undefined ? base === before : base.startsWith(before) && base.endsWith(after),
  };
}

/** Finds the files of a folder that a route is to read. It changes nothing. */
export class Listing {
  private readonly included: (name: string) => boolean;
  private readonly excluded: (name: string) => boolean;
  private readonly markers: ReturnType<typeof markers> | undefined;
  private readonly ownFolders: string[];
  private readonly stillness: Stillness;
  private hasWarned = false;

  constructor(
    private readonly reading: FileSourceSettings & { readonly folder: string },
    clock: Clock,
    private readonly log?: Logger,
  ) {
    const { folder, include, exclude, doneFile, move, moveFailed, after, settle } = reading;
    [this.included, this.excluded] = [matcher(include), matcher(exclude)];
    this.markers = doneFile === undefined ? undefined : markers(doneFile);
    const used = { move: [move, moveFailed], delete: [moveFailed], leave: [] }[after];
    this.ownFolders = used.map((subfolder) => resolve(folder, subfolder));
    this.stillness = new Stillness(clock, settle);
  }

  async all(): Promise<Listed[]> {
    const files: Listed[] = [];
    await this.gather('', files);
    return this.inOrder(files);
  }

  inOrder(files: readonly Listed[]): Listed[] {
    const { order } = this.reading;
    const [compare, sign] = [
      ORDERS[order.replace('-', '') as keyof typeof ORDERS],
      order.startsWith('-') ? -1 : 1,
    ];
    return files.toSorted(
      (first, second) => sign * (compare(first, second) || byName(first.name, second.name)),
    );
  }

  /** Those that have stopped changing. */
  async settled(): Promise<Listed[]> {
    const files = await this.all();
    const still = this.stillness.observe(files.map(({ name, stats }) => [name, fingerprint(stats)]));
    return files.filter(({ name, vouched }) => vouched === true || still.has(name));
  }

  private async gather(subfolder: string, files: Listed[]): Promise<void> {
    const folder = join(this.reading.folder, subfolder);
    const entries = await readdir(folder, { withFileTypes: true }).catch((error: unknown) => {
      // One that has gone, or is closed to us as lost+found is, must not hold up the others.
      if (subfolder && /^(ENOENT|EACCES)$/.test(codeOf(error) ?? '')) return [];
      throw error;
    });
    const present = new Set(entries.map(({ name }) => name));
    for (const entry of entries) {
      const [name, path] = [posix.join(subfolder, entry.name), join(folder, entry.name)];
      if (entry.name.startsWith('.') || this.excluded(name)) continue;
      if (entry.isDirectory() && this.reading.recursive && !this.ownFolders.includes(path))
        await this.gather(name, files);
      if (!entry.isFile() || !this.included(name) || this.markers?.isOne(entry.name)) continue;
      const markerName = this.markers?.of(entry.name);
      if (markerName !== undefined && !present.has(markerName)) continue;
      const marker = markerName && join(folder, markerName);
      const [stats, marked] = await Promise.all(
        [path, marker].map(async (each) => (each ? ifPresent(stat(each)) : undefined)),
      );
      if (stats)
        files.push({ name, stats, marker, vouched: marked !== undefined && stats.mtimeMs <= marked.mtimeMs });
      else if (name.includes('\ufffd') && !this.hasWarned) {
        this.hasWarned = true;
        this.log?.error(`${path} cannot be read, nor any like it: its name is not UTF-8. Rename it`);
      }
    }
  }
}

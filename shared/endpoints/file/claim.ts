import { mkdir, readdir, readFile, rename, rmdir, stat, unlink, utimes, writeFile } from 'node:fs/promises';
import { dirname, join, relative, sep } from 'node:path';
import { codeOf } from '../../core/errors.ts';
import { freshId } from '../../core/ids.ts';
import { ifPresent, syncFolder } from './disk.ts';

const NAME = /^([0-9a-f]{32})\.(\d+)\.(\d+)\.(?:held-[0-9a-f]+|until-(\d+))$/;

const ENDING = '.ending';

const held = (): string => `held-${freshId().slice(0, 12)}`;

/**
 * A folder around the claimed files of one message. Its name is the claim's whole state: `ID.ATTEMPT.CRASHES.held-TOKEN`, or
 * `.until-TIME` while it waits for a retry. Every change is one rename, which only one replica can win.
 */
export class Claim {
  private constructor(
    readonly path: string,
    /** The id of the file's message. It is new for each drop, and stays through crashes and retries. */
    readonly id: string,
    readonly attempt: number,
    readonly crashes: number,
    /** When it may be taken up again. Undefined while a replica holds it. */
    readonly waitsUntil: number | undefined,
  ) {}

  static async list(root: string): Promise<Claim[]> {
    return (await readdir(root)).flatMap((name) => Claim.parse(root, name) ?? []);
  }

  /** Takes those that no other replica has. Undefined if that is none. */
  static async take(root: string, folder: string, names: readonly string[]): Promise<Claim | undefined> {
    const claim = Claim.parse(root, `${freshId()}.1.0.${held()}`) as Claim;
    await mkdir(claim.path);
    const changed = new Set<string>();
    try {
      for (const name of names) {
        const [from, to] = [join(folder, name), join(claim.path, name)];
        const inner = await claim.makeFoldersFor(name);
        if (await moved(from, to)) for (const each of [root, dirname(from), ...inner]) changed.add(each);
      }
    } catch (error) {
      // What it has must not wait for its lease to run out.
      if (changed.size === 0) throw error;
    } finally {
      if (changed.size === 0) await claim.remove();
    }
    await Promise.all([...changed].map((each) => ifPresent(syncFolder(each))));
    return changed.size > 0 ? claim : undefined;
  }

  private static parse(root: string, name: string): Claim | undefined {
    const [, id, attempt, crashes, until] = NAME.exec(name) ?? [];
    if (!id) return undefined;
    return new Claim(
      join(root, name),
      id,
      Number(attempt),
      Number(crashes),
      until ? Number(until) : undefined,
    );
  }

  /** None if a crash left the claim empty, or it has passed on. */
  async fileNames(): Promise<string[]> {
    const entries = (await ifPresent(readdir(this.path, { recursive: true, withFileTypes: true }))) ?? [];
    return entries
      .filter((entry) => !entry.isDirectory() && entry.name !== ENDING)
      .map(({ parentPath, name }) => relative(this.path, join(parentPath, name)).replaceAll(sep, '/'));
  }

  /** Files are moved one by one. With this, a crash on the way cannot make a new message of the rest. */
  async noteEnding(reason: string | undefined): Promise<void> {
    await ifPresent(writeFile(join(this.path, ENDING), `${JSON.stringify({ reason })}\n`, { flush: true }));
    await ifPresent(syncFolder(this.path));
  }

  /** How the route ended, if its holder died after that. With no reason, it succeeded. */
  async ending(): Promise<{ readonly reason?: string } | undefined> {
    const text = await ifPresent(readFile(join(this.path, ENDING), 'utf8'));
    return text?.endsWith('\n') ? (JSON.parse(text) as { reason?: string }) : undefined;
  }

  /** Takes up a claim that waited, or one whose holder died, which counts as a crash. */
  takeOver(): Promise<Claim | undefined> {
    return this.become(this.attempt, this.crashes + (this.waitsUntil === undefined ? 1 : 0), held());
  }

  async waitUntil(time: number, attempt: number): Promise<void> {
    await this.become(attempt, this.crashes, `until-${Math.round(time)}`);
  }

  /** Shows that the holder is alive. False if the claim has passed on. */
  async renew(now: number): Promise<boolean> {
    return (await ifPresent(utimes(this.path, now / 1000, now / 1000).then(() => true))) ?? false;
  }

  async renewedAt(): Promise<number | undefined> {
    return (await ifPresent(stat(this.path)))?.mtimeMs;
  }

  /** Fails if a file is still in it. */
  async remove(): Promise<void> {
    const inside = (await ifPresent(readdir(this.path, { recursive: true }))) ?? [];
    for (const name of inside.sort().reverse())
      if (name !== ENDING) await ifPresent(rmdir(join(this.path, name)));
    await ifPresent(unlink(join(this.path, ENDING)));
    await ifPresent(rmdir(this.path));
  }

  /** A level at a time, so that a claim which has passed on is not made again. Returns the folders on the way. */
  private async makeFoldersFor(name: string): Promise<string[]> {
    const folders = [this.path];
    for (const part of name.split('/').slice(0, -1)) {
      const folder = join(folders.at(-1) ?? '', part);
      await mkdir(folder).catch((error: unknown) => {
        if (codeOf(error) !== 'EEXIST') throw error;
      });
      folders.push(folder);
    }
    return folders;
  }

  private async become(attempt: number, crashes: number, state: string): Promise<Claim | undefined> {
    const root = dirname(this.path);
    const next = Claim.parse(root, `${this.id}.${attempt}.${crashes}.${state}`) as Claim;
    if (!(await moved(this.path, next.path))) return undefined;
    await syncFolder(root);
    return next;
  }
}

async function moved(from: string, to: string): Promise<boolean> {
  return (await ifPresent(rename(from, to).then(() => true))) ?? false;
}

import { mkdir, readdir, rename, rmdir, stat, utimes } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { freshId } from '../../core/ids.ts';
import { ifPresent, syncFolder } from './disk.ts';

const NAME = /^([0-9a-f]{32})\.(\d+)\.(\d+)\.(?:held-[0-9a-f]+|until-(\d+))$/;

const held = (): string => `held-${freshId().slice(0, 12)}`;

/**
 * A folder around one claimed file. Its name is the claim's whole state: `ID.ATTEMPT.CRASHES.held-TOKEN`, or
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

  /** Undefined if another replica took the file first. */
  static async take(root: string, folder: string, fileName: string): Promise<Claim | undefined> {
    const claim = Claim.parse(root, `${freshId()}.1.0.${held()}`) as Claim;
    await mkdir(claim.path);
    try {
      if (!(await moved(join(folder, fileName), join(claim.path, fileName)))) return undefined;
      await Promise.all([claim.path, root, folder].map(syncFolder));
      return claim;
    } finally {
      if (!(await claim.fileName())) await claim.remove();
    }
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

  /** Undefined if a crash left the claim empty, or it has passed on. */
  async fileName(): Promise<string | undefined> {
    return (await ifPresent(readdir(this.path)))?.[0];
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

  /** Fails if the file is still in it. */
  async remove(): Promise<void> {
    await ifPresent(rmdir(this.path));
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

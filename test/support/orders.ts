import { execFile } from 'node:child_process';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { program } from './servers/daemon.ts';

export const HEADER = 'orderID,productID,unitPrice,quantity,discount';

/**
 * An order file for the sample catalog, in which every `badEvery`th line has an unknown product. What it
 * should come to is worked out here in whole numbers, with none of the fleet's code.
 */
export function generateOrders(count: number, badEvery = Infinity) {
  const lines = [HEADER];
  let tenThousandths = 0n;
  let rejected = 0;
  for (let number = 1; number <= count; number++) {
    const [cents, quantity, percent] = [((number * 7919) % 9999) + 1, (number % 37) + 1, (number % 6) * 5];
    const bad = number % badEvery === 0;
    if (bad) rejected++;
    else tenThousandths += BigInt(cents * quantity * (100 - percent));
    lines.push(
      [number, bad ? 999 : 101 + (number % 8), (cents / 100).toFixed(2), quantity, percent / 100].join(),
    );
  }
  const total = `${tenThousandths / 10_000n}.${String(tenThousandths % 10_000n).padStart(4, '0')}`.replace(
    /\.?0*$/,
    '',
  );
  return {
    csv: `${lines.join('\n')}\n`,
    summary: { lines: count, priced: count - rejected, rejected, total },
  };
}

/** Puts a whole file into a folder at once. */
export function drop(folder: string, name: string, content: string | Buffer): void {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, `.${name}`), content);
  renameSync(join(folder, `.${name}`), join(folder, name));
}

export async function sevenZip(...args: string[]): Promise<string> {
  return (await promisify(execFile)(program('7zz', '7z'), args, { maxBuffer: 2 ** 28 })).stdout;
}

/** Opens an archive with 7-Zip, which shares no code with what wrote it. */
export async function openArchive(path: string, password: string) {
  const entry = (name: string) => sevenZip('e', '-so', `-p${password}`, path, name);
  return {
    priced: await entry('priced.csv'),
    rejects: await entry('rejects.csv'),
    summary: JSON.parse(await entry('summary.json')),
  };
}

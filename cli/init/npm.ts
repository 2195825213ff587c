import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { cp, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DroverError } from '../../shared/core/errors.ts';
import { type Manifest, packageFile } from '../support/package.ts';

/** The command is fixed text, so the shell, which Windows needs to find npm, sees nothing of the user's. */
export async function npm(command: 'install' | 'pack', folder: string): Promise<void> {
  // Under `npm run` or npx, this would send it to the project that started this process.
  const env = { ...process.env, npm_config_local_prefix: undefined };
  const child = spawn(`npm ${command} --include=dev --no-audit --no-fund --loglevel=error`, {
    cwd: folder,
    env,
    shell: true,
    stdio: ['ignore', command === 'pack' ? 'ignore' : process.stderr, process.stderr],
  });
  const [code] = (await once(child, 'close')) as [number | null];
  if (code !== 0) throw new DroverError('DROVER_NPM_FAILED', `'npm ${command}' failed, as it says above`);
}

/** This very Drover, as npm packs it. It is packed from a copy with no scripts, since only a clone can build. */
export async function packDrover(own: Manifest): Promise<{ name: string; bytes: Buffer }> {
  const copy = await mkdtemp(join(tmpdir(), 'drover-pack-'));
  try {
    for (const path of ['README.md', ...own.files].filter((each) => existsSync(packageFile(each))))
      await cp(packageFile(path), join(copy, path), { recursive: true });
    await writeFile(join(copy, 'package.json'), JSON.stringify({ ...own, scripts: undefined }, null, 2));
    await npm('pack', copy);
    const name = (await readdir(copy)).find((each) => each.endsWith('.tgz')) ?? '';
    return { name, bytes: await readFile(join(copy, name)) };
  } finally {
    await rm(copy, { recursive: true, force: true });
  }
}

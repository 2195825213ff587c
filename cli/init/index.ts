import { lstatSync } from 'node:fs';
import { mkdir, readdir, writeFile } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import type { Command } from 'commander';
import { codeOf, ConfigError, DroverError, messageOf } from '../../shared/core/errors.ts';
import { printable } from '../../shared/core/values.ts';
import { print } from '../support/output.ts';
import { ownManifest } from '../support/package.ts';
import { npm, packDrover } from './npm.ts';
import { projectFiles, projectName } from './project-files.ts';

/** What a folder may have and still be new. */
const HARMLESS = new Set(['.git', '.DS_Store', 'LICENSE']);

export function initCommand(program: Command): void {
  program
    .command('init')
    .description('make a small project: two stages, their tests, a Dockerfile and a Compose file')
    .argument('<folder>', 'a new or empty folder, whose name the fleet takes')
    .option('--no-install', "write the files, and leave 'npm install' to you")
    .action(init);
}

async function init(given: string, { install }: { install: boolean }, command: Command): Promise<void> {
  if (given === '') command.error("error: the folder's name is empty. For the current one, give a dot");
  const folder = resolve(given);
  await requireEmpty(folder);
  const [name, own] = [projectName(basename(folder)), ownManifest()];
  // Drover is on no registry, so the project carries it, also into its image.
  const drover = await packDrover(own);
  const archive = `vendor/${drover.name}`;
  for (const [path, content] of [
    ...(await projectFiles(name, archive, own)),
    [archive, drover.bytes] as const,
  ]) {
    await mkdir(dirname(join(folder, path)), { recursive: true });
    await writeFile(join(folder, path), content, { flag: 'wx' });
  }
  if (install) {
    console.error('Installing its packages...');
    await npm('install', folder).catch((cause: unknown) => {
      throw new DroverError(
        'DROVER_NPM_FAILED',
        `${messageOf(cause)}. The project is written: run that again in ${folder}`,
        { cause },
      );
    });
  }
  const next = [...(install ? [] : ['npm install']), 'npm test', 'npm start'];
  await print(`Made the fleet '${name}' in ${printable(folder)}. There, run:\n\n  ${next.join('\n  ')}`);
}

async function requireEmpty(folder: string): Promise<void> {
  const names = await readdir(folder).catch((error: unknown) => {
    const code = codeOf(error) ?? '';
    if (code === 'ENOENT' && !lstatSync(folder, { throwIfNoEntry: false })) return [];
    throw ['ENOENT', 'ENOTDIR'].includes(code) ? new ConfigError(`${folder} is not a folder`) : error;
  });
  const taken = names.find((name) => !HARMLESS.has(name));
  if (taken !== undefined)
    throw new ConfigError(`${folder} is not empty: it has ${taken}. Name a new folder`);
}

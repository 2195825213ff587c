import { readdir, readFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { type Manifest, packageFile } from '../support/package.ts';

/** What the files in starter/ call their fleet. */
const STAND_IN = /\bstarter\b/g;

const asJson = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;

/** A name for a package, an image and a fleet alike. It also begins the fleet's environment variables. */
export function projectName(folderName: string): string {
  const words =
    folderName
      .normalize('NFKD')
      .replace(/\p{M}/gu, '')
      .toLowerCase()
      .match(/[a-z0-9]+/g) ?? [];
  const name = words.join('-').slice(0, 40).replace(/-$/, '');
  return /^(?!drover$)[a-z]/.test(name) ? name : ['my', name || 'fleet'].join('-');
}

/** The text of each of a new project's files, by its path. `archive` is the path of Drover's package there. */
export async function projectFiles(
  name: string,
  archive: string,
  own: Manifest,
): Promise<Map<string, string>> {
  const starter = packageFile('starter');
  const files = new Map<string, string>();
  for (const entry of await readdir(starter, { recursive: true, withFileTypes: true })) {
    const path = join(entry.parentPath, entry.name);
    if (entry.isFile())
      files.set(relative(starter, path), (await readFile(path, 'utf8')).replace(STAND_IN, name));
  }
  // These are not in starter/, where npm, git and tsc would take them for Drover's own.
  return files
    .set('package.json', asJson(manifestOf(name, archive, own)))
    .set('tsconfig.json', asJson(TSCONFIG))
    .set('.gitignore', 'node_modules/\n.env\n.env.*\n')
    .set('.dockerignore', '.git\nnode_modules\n**/.env\n**/.env.*\n');
}

function manifestOf(name: string, archive: string, own: Manifest): object {
  const versions = { ...own.devDependencies, ...own.dependencies };
  const pick = (...names: string[]) => Object.fromEntries(names.map((each) => [each, versions[each]]));
  return {
    name,
    private: true,
    type: 'module',
    engines: own.engines,
    scripts: {
      start: 'drover up --watch',
      test: 'node --import jiti/register --test test/*.test.ts',
      check: 'tsc && drover topology check',
    },
    dependencies: { drover: `file:${archive}`, ...pick('zod') },
    devDependencies: pick('@types/node', 'jiti', 'typescript'),
  };
}

const TSCONFIG = {
  compilerOptions: {
    target: 'es2023',
    module: 'nodenext',
    types: ['node'],
    strict: true,
    allowImportingTsExtensions: true,
    verbatimModuleSyntax: true,
    skipLibCheck: true,
    noEmit: true,
  },
};

import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const ROOT = join(import.meta.dirname, '../..');

/** The project's files that match, whether or not they have been committed. */
export const filesOf = (...patterns: string[]) =>
  execFileSync('git', ['ls-files', '--cached', '--others', '--exclude-standard', ...patterns], {
    cwd: ROOT,
    encoding: 'utf8',
  })
    .split('\n')
    .filter((name) => name && existsSync(join(ROOT, name)))
    .map((name) => ({ name, path: join(ROOT, name), text: readFileSync(join(ROOT, name), 'utf8') }));

export const PAGES = filesOf('*.md');

export const blocksOf = (text: string, language: string) =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, 'gm'))].map(({ 1: code, index }) => ({
    code: code!,
    line: text.slice(0, index).split('\n').length,
  }));

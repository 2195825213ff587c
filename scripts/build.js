// Compiles shared/ and cli/ into dist/, unless dist/ was built from these very sources.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

process.chdir(join(import.meta.dirname, '..'));

const STAMP = 'dist/.sources';
const sources = ['shared', 'cli']
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)))
  .filter((file) => /\.(ts|lua)$/.test(file))
  .sort();

const hash = createHash('sha256');
for (const file of [...sources, 'tsconfig.json', 'tsconfig.build.json']) {
  hash.update(file).update(readFileSync(file));
}
const fingerprint = hash.digest('hex');

if (!existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== fingerprint) {
  rmSync('dist', { recursive: true, force: true });
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '--project', 'tsconfig.build.json'], { stdio: 'inherit' });
  for (const file of sources.filter((name) => name.endsWith('.lua'))) cpSync(file, join('dist', file));
  writeFileSync(STAMP, fingerprint);
}

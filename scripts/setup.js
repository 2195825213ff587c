// Makes a fresh clone ready to run. It needs nothing but Node.js.
//   --servers    also get what the broker tests need
//   --interop    with --servers: and what the interop tests need
//   --no-build   leave dist/ alone
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { ensureSystemPackages } from './system-packages.js';

process.chdir(join(import.meta.dirname, '..'));

const changedAt = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  console.error('Installing npm packages...');
  const { status } = spawnSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund', {
    shell: true,
    stdio: ['ignore', process.stderr, process.stderr],
  });
  if (status !== 0) process.exit(1);
}
if (process.argv.includes('--servers') && !ensureSystemPackages(process.argv.includes('--interop')))
  process.exit(1);
if (!process.argv.includes('--no-build')) await import('./build.js');

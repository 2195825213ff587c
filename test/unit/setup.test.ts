import { spawnSync } from 'node:child_process';
import { expect, it } from 'vitest';
import { ROOT } from '../support/cli.ts';

it('prints the command, and fails, when it cannot install what the broker tests need', () => {
  const script = `import { ensureSystemPackages } from './scripts/system-packages.js'; console.log(ensureSystemPackages());`;
  const options = { cwd: ROOT, env: { PATH: '/nowhere' }, encoding: 'utf8' } as const;
  const { stdout, stderr } = spawnSync(process.execPath, ['--input-type=module', '--eval', script], options);
  expect(stdout).toBe('false\n');
  expect(stderr).toMatch(/apt-get install -y .*redis-server 7zip|brew install .*redis sevenzip/);
});

import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { tempFolder } from '../support/basics.ts';
import { drover } from '../support/cli.ts';
import { blocksOf, ROOT } from './pages.ts';

it("the tutorial's files, put in a new project, pass its checks and its tests", async () => {
  const project = join(tempFolder(), 'shop');
  expect((await drover(['init', project, '--no-install'])).code).toBe(0);
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(ROOT, join(project, 'node_modules/drover'));
  for (const name of ['@types', 'jiti', 'zod'])
    symlinkSync(join(ROOT, 'node_modules', name), join(project, 'node_modules', name));
  for (const { code } of blocksOf(readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8'), 'ts'))
    writeFileSync(join(project, /^\/\/ (\S+)/.exec(code)![1]!), code);

  const node = (...args: string[]) => spawnSync(process.execPath, args, { cwd: project, encoding: 'utf8' });
  expect(node(join(ROOT, 'node_modules/typescript/bin/tsc'))).toMatchObject({ status: 0, stdout: '' });
  expect(await drover(['topology', 'check'], { cwd: project })).toMatchObject({ code: 0 });
  expect(
    node(
      '--import=jiti/register',
      '--test',
      '--test-reporter=tap',
      'test/charge.test.ts',
      'test/fleet.test.ts',
    ).stdout,
  ).toContain('# pass 3\n# fail 0');
});

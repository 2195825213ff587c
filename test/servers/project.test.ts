import { mkdirSync, readdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { folderWith } from '../../examples/helpers.ts';
import { projectName } from '../../cli/init/project-files.ts';
import { unique } from '../support/basics.ts';
import { Drover, drover } from '../support/cli.ts';
import { serverEnv } from '../support/real.ts';
import { until } from '../support/until.ts';

describe('drover init', () => {
  it.each([
    ['shop', 'shop'],
    ['Knäcke Bröd_2', 'knacke-brod-2'],
    ['$(rm x); "a"', 'rm-x-a'],
    ['2024', 'my-2024'],
    ['drover', 'my-drover'],
    ['注文', 'my-fleet'],
    [`${'a'.repeat(39)} b`, 'a'.repeat(39)],
  ])('names the fleet of the folder %s %s', (folder, name) => {
    expect(projectName(folder)).toBe(name);
  });

  it('writes into a new repository, and into no folder that is in use', async () => {
    const cwd = folderWith({ 'new/.git/HEAD': '', 'used/notes.txt': 'mine', file: '' });
    expect(await drover(['init', 'used'], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('is not empty: it has notes.txt'),
    });
    symlinkSync('nowhere', join(cwd, 'link'));
    for (const name of ['file', 'link'])
      expect(await drover(['init', name], { cwd })).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('is not a folder'),
      });
    expect((await drover(['init', ''], { cwd: join(cwd, 'new') })).code).toBe(2);
    expect(readdirSync(join(cwd, 'used'))).toEqual(['notes.txt']);

    expect(await drover(['init', '.', '--no-install'], { cwd: join(cwd, 'new') })).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('npm install'),
    });
    expect(readdirSync(join(cwd, 'new'))).toEqual(expect.arrayContaining(['.gitignore', 'vendor']));
    expect(readFileSync(join(cwd, 'new/topology/fleet.ts'), 'utf8')).toContain("name: 'new'");
  });
});

describe('drover up --watch', () => {
  const stage = (word: string) => `import { route } from 'drover';
    export const say = route('say').from('timer:say?period=100').log('${word} {{name}}');`;

  function watched(files: Record<string, string>, flags: string[] = [], env = {}) {
    const cwd = folderWith({
      'topology/fleet.ts': `import { fleet } from 'drover'; import { say } from '../workers/say.ts';
        export default fleet({ name: 'w', routes: [say] });`,
      'topology/settings.yaml': 'name: Ada',
      'workers/say.ts': stage('Hello'),
      ...files,
    });
    const up = new Drover(['up', '--watch', '--admin-port=0', ...flags], { cwd, env });
    onTestFinished(async () => {
      await up.stop();
    });
    const write = (path: string, text: string) => {
      mkdirSync(dirname(join(cwd, path)), { recursive: true });
      writeFileSync(join(cwd, path), text);
    };
    return {
      cwd,
      up,
      write,
      changes: () => up.logs.flatMap(({ msg }) => /(.*) has changed/.exec(msg)?.[1] ?? []),
    };
  }

  it('restarts for code, settings and the paths that are named, and not for data, tests or packages', async () => {
    const { up, write, changes } = watched(
      { 'data/rates.json': '1', 'out/old.json': '', 'node_modules/a/index.js': '' },
      ['--watch-path=data'],
    );
    await up.logged('Hello Ada');
    for (const path of [
      'out/new.json',
      'topology/sample.csv',
      'workers/say.test.ts',
      'workers/test/help.ts',
      'node_modules/a/index.js',
      '.cache/a.js',
    ])
      write(path, '1');
    write('workers/say.ts', stage('Hej'));
    await up.logged('Hej Ada');
    write('topology/.env', 'name=Bo');
    await up.logged('Hej Bo');
    write('data/rates.json', '2');
    await until(() => changes().includes('data/rates.json'));
    expect([await up.stop(), [...new Set(changes())]]).toEqual([
      0,
      ['workers/say.ts', 'topology/.env', 'data/rates.json'],
    ]);
  });

  it('follows a link to a folder of code', async () => {
    const elsewhere = folderWith({ 'shared.ts': '' });
    const { cwd, up, changes } = watched({});
    await up.logged('Ready');
    symlinkSync(elsewhere, join(cwd, 'workers/common'));
    await until(() => up.workers.length > 1);
    const before = changes().length;
    writeFileSync(join(elsewhere, 'shared.ts'), '1');
    await until(() => changes().length > before);
    expect(changes().at(-1)).toBe('workers/common/shared.ts');
  });

  it('waits for a broken fleet to be mended, and drains real replicas before it starts others', async () => {
    const { cwd, up, write } = watched(
      { 'workers/say.ts': 'export const = ' },
      [],
      serverEnv({ DROVER_PREFIX: `${unique()}.` }),
    );
    await up.logged('Waiting for a change');
    expect(up.stderr).toContain('Cannot load');
    write('workers/say.ts', stage('Hello'));
    await up.logged('Hello Ada');
    // As many editors save.
    write('workers/say.tmp', stage('Hej'));
    renameSync(join(cwd, 'workers/say.tmp'), join(cwd, 'workers/say.ts'));
    await up.logged('Hej Ada');
    expect(await up.stop('SIGINT')).toBe(0);
    const lives = up.logs.map(({ msg }) => msg).filter((msg) => /^(Ready|Stopped)$/.test(msg));
    expect(lives.slice(-4)).toEqual(['Ready', 'Stopped', 'Ready', 'Stopped']);
  });

  it('ends at once for wrong usage or a path that is absent, and takes its fleet along when it is killed', async () => {
    expect(await watched({}, ['--wrong']).up.exited).toBe(2);
    const absent = watched({}, ['--watch-path=nowhere']).up;
    expect([await absent.exited, absent.stderr]).toEqual([1, expect.stringContaining('nothing to watch')]);
    const { up } = watched({});
    await up.logged('Ready');
    await up.stop('SIGKILL');
    expect(up.logs.at(-1).msg).toBe('Stopped');
  });
});

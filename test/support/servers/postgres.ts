import { execFileSync } from 'node:child_process';
import { chownSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { until } from '../until.ts';
import { accepts, Daemon, freePorts, handle, program } from './daemon.ts';

const NOBODY = 65_534;

export async function startPostgres() {
  const folder = mkdtempSync(join(tmpdir(), 'drover-postgres-'));
  const [data, password] = [join(folder, 'data'), join(folder, 'password')];
  const [port = 0] = await freePorts(1);
  writeFileSync(password, 'secret');
  // It refuses to run as root.
  const isRoot = process.getuid?.() === 0;
  if (isRoot) chownSync(folder, NOBODY, NOBODY);
  const asUser = isRoot ? ['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'] : [];

  const settings = [
    '--username=drover',
    `--pwfile=${password}`,
    '--auth=password',
    '--encoding=UTF8',
    '--no-locale',
    '--no-sync',
  ];
  const [command, ...args] = [...asUser, program('initdb'), ...settings, data];
  execFileSync(command, args, { cwd: folder, stdio: 'pipe' });
  const status = () => readFileSync(join(data, 'postmaster.pid'), 'utf8').split('\n');
  const daemon = new Daemon(
    [...asUser, program('postgres'), '-D', data, '-h', '127.0.0.1', '-p', `${port}`, '-k', '', '-N', '200'],
    folder,
    async () => (await accepts(port)) && status()[7]?.trim() === 'ready',
  );
  await daemon.start();
  return {
    url: `postgres://drover:secret@127.0.0.1:${port}/postgres`,
    /** Not by SIGKILL, which would leave its shared memory behind. */
    async dispose() {
      process.kill(Number(status()[0]), 'SIGQUIT');
      await until(async () => !(await accepts(port)));
      await handle(folder, daemon).dispose();
    },
  };
}

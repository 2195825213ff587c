// `drover up --watch`. The fleet runs in a child with the same arguments, so that every start loads all its code afresh.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { basename, dirname, relative, resolve } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import type { Logger } from '../../shared/core/context.ts';
import { ConfigError, messageOf } from '../../shared/core/errors.ts';
import { deferred } from '../../shared/core/maybe-async.ts';
import { isSettingsFile } from '../../shared/fleet/settings-files.ts';
import { WRONG_USAGE } from './flags.ts';
import { packageFile } from './package.ts';
import { stopChild } from './replica.ts';

/** Tells the child that it is one. */
const WATCHED = 'DROVER_WATCHED';
/** An editor or a checkout changes several files at once. */
const SETTLE = 100;

/** Not data of any kind, or a fleet that writes files would restart itself for ever. */
const SOURCE = /(?<!\.(test|spec))\.([cm]?[jt]sx?|proto|wsdl|xsd|liquid)$/;
const SKIPPED_FOLDER = /^(\..*|node_modules|tests?|__tests__)$/;

export const leavesFleetToChild = (args: readonly string[]): boolean =>
  !process.env[WATCHED] && args.some((word) => /^--watch(-path(=.*)?)?$/s.test(word));

interface Watching {
  readonly fleetFile: string;
  /** Files and folders in which any change counts. */
  readonly paths: readonly string[];
  /** How long a stop may take. */
  readonly patience: number;
  readonly log: Logger;
  readonly stop: Promise<void>;
}

/** Resolves to the exit code. A fleet that cannot start waits for the next change. */
export async function runWatched(watching: Watching): Promise<number> {
  const { log, patience } = watching;
  const stop = watching.stop.then(() => ({ stopped: true }) as const);
  let change = deferred<{ path: string }>();
  const watcher = await watchSources(watching, (path) => change.resolve({ path }));
  try {
    for (let first = true; ; first = false) {
      change = deferred();
      const child = startChild();
      const ended = once(child, 'close').then(([code]) => ({ code: code as number | null }));
      let next = await Promise.race([stop, change.promise, ended]);
      if ('code' in next) {
        if (first && next.code === WRONG_USAGE) return WRONG_USAGE;
        log.warn('The fleet has ended. Waiting for a change');
        next = await Promise.race([stop, change.promise]);
      }
      if ('path' in next) log.info(`${relative('.', next.path)} has changed. Restarting`);
      await Promise.all([stopChild(child, patience), pause(SETTLE)]);
      if (await Promise.race([stop, Promise.resolve(false)])) return 0;
    }
  } finally {
    await watcher.close();
  }
}

/** Detached, so that Ctrl-C reaches only this process. The child stops by itself if this one is killed. */
const startChild = (): ChildProcess =>
  fork(packageFile('bin/drover.js'), process.argv.slice(2), {
    env: { ...process.env, [WATCHED]: '1' },
    detached: true,
  });

async function watchSources({ fleetFile, paths, log }: Watching, changed: (path: string) => void) {
  const { watch } = await import('chokidar');
  const { isInside } = await import('../../shared/endpoints/file/disk.ts');
  const absent = paths.find((path) => !existsSync(path));
  if (absent !== undefined) throw new ConfigError(`There is nothing to watch at ${resolve(absent)}`);
  const [fleetFolder, named] = [dirname(resolve(fleetFile)), paths.map((path) => resolve(path))];
  const roots = [...new Set([resolve('.'), fleetFolder, ...named])];
  const counts = (path: string): boolean =>
    SOURCE.test(path) ||
    (dirname(path) === fleetFolder && isSettingsFile(basename(path))) ||
    named.some((root) => isInside(path, root));

  const isSkipped = (folder: string): boolean =>
    SKIPPED_FOLDER.test(basename(folder)) && !roots.includes(folder);

  const watcher = watch(roots, {
    ignoreInitial: true,
    ignorePermissionErrors: true,
    // A link may lead to a folder.
    ignored: (path, stats) =>
      stats?.isFile() ? !counts(path) : stats !== undefined && isSkipped(path) && !counts(path),
  });
  for (const event of ['add', 'change', 'unlink'] as const)
    watcher.on(event, (path) => {
      if (counts(path)) changed(path);
    });
  watcher.on('error', (error) => log.warn(`Cannot watch a file: ${messageOf(error)}`));
  await new Promise<void>((ready) => watcher.once('ready', ready));
  return watcher;
}

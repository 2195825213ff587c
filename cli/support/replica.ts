import { type ChildProcess, fork } from 'node:child_process';
import type { Logger } from '../../shared/core/context.ts';
import { DroverError } from '../../shared/core/errors.ts';
import { packageFile } from './package.ts';

/** What `drover run` tells the `drover up` that started it. */
export type ChildReport = { readonly ready: true } | { readonly failed: string };

/** The environment variable that tells a child to report. */
export const SUPERVISED = 'DROVER_SUPERVISED';

const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 10_000;
/** A child that has lived this long is not in a crash loop. */
const STABLE_AFTER = 10_000;

/** Resolves when the child has drained and exited. One that outstays `patience` is killed. */
export async function stopChild(child: ChildProcess, patience: number): Promise<void> {
  if (child.exitCode !== null || child.signalCode !== null) return;
  const killer = setTimeout(() => child.kill('SIGKILL'), patience);
  await new Promise((resolve) => child.once('close', resolve).kill('SIGTERM'));
  clearTimeout(killer);
}

/** One replica of a stage, or of those that share a port: a child process that is started again whenever it ends. */
export class Replica {
  /** Resolves when it is first ready. Rejects if it is refused before that, since a restart would not help. */
  readonly started: Promise<void>;
  private child: ChildProcess | undefined;
  private restart: NodeJS.Timeout | undefined;
  private crashes = 0;
  private everReady = false;
  private stopping = false;

  constructor(
    readonly stages: readonly string[],
    private readonly args: readonly string[],
    private readonly log: Logger,
  ) {
    this.started = new Promise((resolve, reject) => {
      this.spawn((report) => {
        if ('ready' in report) {
          this.everReady = true;
          resolve();
        } else if (this.everReady) log.error(report.failed);
        else {
          this.stopping = true;
          reject(new DroverError('DROVER_START_FAILED', report.failed));
        }
      });
    });
  }

  async stop(patience: number): Promise<void> {
    this.stopping = true;
    clearTimeout(this.restart);
    if (this.child) await stopChild(this.child, patience);
  }

  private spawn(onReport: (report: ChildReport) => void): void {
    const startedAt = Date.now();
    // Detached, so that Ctrl-C reaches only the parent, which stops the stages in a safe order.
    const child = fork(packageFile('bin/drover.js'), ['run', ...this.stages, ...this.args], {
      env: { ...process.env, [SUPERVISED]: '1' },
      detached: true,
    });
    this.child = child;
    this.log.info({ child: child.pid }, 'Started');
    child.on('message', (report) => {
      // A user's code may use the channel too.
      if (typeof report === 'object' && ('ready' in report || 'failed' in report))
        onReport(report as ChildReport);
    });
    child.on('error', (error) => this.log.error({ error }, 'Cannot run a child process'));
    child.once('close', (code, signal) => {
      this.child = undefined;
      if (this.stopping) return;
      this.crashes = Date.now() - startedAt > STABLE_AFTER ? 0 : this.crashes + 1;
      const pause = Math.min(FIRST_PAUSE * 2 ** this.crashes, LONGEST_PAUSE);
      this.log.warn(
        { child: child.pid },
        `Ended with ${signal ?? `code ${code ?? '?'}`}. Starting it again in ${pause}ms`,
      );
      this.restart = setTimeout(() => this.spawn(onReport), pause);
    });
  }
}

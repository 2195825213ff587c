import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { createWriteStream, type WriteStream } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pathToFileURL } from 'node:url';
import { cleanEnv } from '../support/servers/daemon.ts';

const here = (path: string) => join(import.meta.dirname, path);

export interface Replica {
  readonly stage: string;
  readonly child: ChildProcess;
  admin?: string;
}

/** The fleet's worker processes, each a real `drover run`. */
export class Crew {
  readonly replicas = new Set<Replica>();
  /** Those that ended unasked, or badly on SIGTERM. */
  readonly mishaps: string[] = [];
  private readonly log: WriteStream;

  constructor(
    private readonly env: Record<string, string>,
    logFile: string,
  ) {
    this.log = createWriteStream(logFile);
  }

  of(stage: string): Replica[] {
    return [...this.replicas].filter((replica) => replica.stage === stage);
  }

  note(text: string): void {
    this.log.write(`${JSON.stringify({ time: Date.now(), chaos: text })}\n`);
  }

  add(stage: string): void {
    const child = fork(
      here('../../bin/drover.js'),
      ['run', stage, '--admin-port=0', `--fleet=${here('fleet.ts')}`],
      {
        env: { ...cleanEnv(), ...this.env },
        execArgv: ['--expose-gc', '--import', pathToFileURL(here('preload.js')).href],
        stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
      },
    );
    const replica: Replica = { stage, child };
    this.replicas.add(replica);
    createInterface(child.stderr!).on('line', (line) => {
      replica.admin ??= /"admin":"(.*?)"/.exec(line)?.[1];
      if (!/It asks to be rejected|It fails now and then/.test(line)) this.log.write(`${line}\n`);
    });
    child.on('exit', (code, signal) => {
      if (!this.replicas.delete(replica)) return;
      this.mishaps.push(`A replica of ${stage} ended by itself, with ${code ?? signal}`);
    });
  }

  async end(replica: Replica, signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
    if (!this.replicas.delete(replica)) return;
    replica.child.kill(signal);
    const [code] = await once(replica.child, 'exit');
    if (signal === 'SIGTERM' && code !== 0)
      this.mishaps.push(`A replica of ${replica.stage} did not exit with 0`);
  }

  async endAll(signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
    await Promise.all([...this.replicas].map((replica) => this.end(replica, signal)));
  }

  async allReady(): Promise<boolean> {
    const isReady = async ({ admin }: Replica) =>
      admin !== undefined && (await (await fetch(`${admin}/readyz`)).text()) === 'ready\n';
    return (await Promise.all([...this.replicas].map((each) => isReady(each).catch(() => false)))).every(
      Boolean,
    );
  }

  /** Each replica's heap after a collection, and its open handles. */
  vitals(): Promise<{ heap: number; handles: number }[]> {
    return Promise.all(
      [...this.replicas].map(async ({ child }) => {
        child.send('vitals');
        return (await once(child, 'message'))[0];
      }),
    );
  }

  async dispose(): Promise<void> {
    await this.endAll('SIGKILL');
    this.log.end();
  }
}

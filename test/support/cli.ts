import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { cleanEnv } from './servers/daemon.ts';
import { until } from './until.ts';

export const ROOT = join(import.meta.dirname, '../..');

export interface CliOptions {
  env?: Record<string, string>;
  cwd?: string;
  input?: string | Buffer;
  /** In place of this checkout's command. */
  entrypoint?: string[];
  uid?: number;
}

/** A real `drover` process. */
export class Drover {
  stdout = '';
  stderr = '';
  readonly child: ChildProcessWithoutNullStreams;
  /** The exit code, or the name of the signal that ended it. */
  readonly exited: Promise<number | string>;

  constructor(args: string[], { env, cwd = ROOT, input, entrypoint, uid }: CliOptions = {}) {
    const [command = '', ...first] = entrypoint ?? [process.execPath, join(ROOT, 'bin/drover.js')];
    this.child = spawn(command, [...first, ...args], {
      cwd,
      uid,
      gid: uid,
      // The shipped fleet's own port may be in use.
      env: { ...cleanEnv(), ORDERS_UPLOAD: '127.0.0.1:0', ...env },
    });
    this.child.stdout.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    this.child.stderr.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    this.child.stdin.on('error', () => undefined).end(input);
    this.exited = once(this.child, 'close').then(([code, signal]) => code ?? signal);
  }

  get running(): boolean {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  get logs(): any[] {
    return jsonLines(this.stderr);
  }

  /** Waits for a log line. It fails at once if the process ends without one. */
  async logged(text: string | RegExp): Promise<any> {
    const find = () => this.logs.find(({ msg }) => msg.match(text));
    await until(() => find() ?? !this.running, `the log line ${String(text)}`);
    if (!find()) await this.exited;
    if (!find()) throw new Error(`It ended without logging ${String(text)}:\n${this.stderr}`);
    return find();
  }

  /** The workers that have been ready, its children included, oldest first. */
  get workers(): { stage: string; pid: number; admin: string }[] {
    return this.logs.filter(({ msg }) => msg === 'Ready');
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<number | string> {
    this.child.kill(signal);
    return this.exited;
  }
}

export function jsonLines(text: string): any[] {
  return text
    .split('\n')
    .filter((line) => line.startsWith('{') && line.endsWith('}'))
    .map((line) => JSON.parse(line));
}

/** Runs a command to its end. */
export async function drover(args: string[], options?: CliOptions) {
  const run = new Drover(args, options);
  return { code: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

/** Runs a command on a terminal of its own, and types the answer once it asks. */
export async function atTerminal(args: string[], env: Record<string, string>, answer: string) {
  const words = [process.execPath, join(ROOT, 'bin/drover.js'), ...args];
  const command = words.map((word) => `'${word.replaceAll("'", String.raw`'\''`)}'`).join(' ');
  const child = spawn('script', ['-qec', command, '/dev/null'], {
    cwd: ROOT,
    env: { ...cleanEnv(), ...env },
  });
  const exited = once(child, 'close');
  let screen = '';
  child.stdout.setEncoding('utf8').on('data', (text: string) => (screen += text));
  await until(() => screen.includes('[y/N]') || child.exitCode !== null, 'the question');
  child.stdin.on('error', () => undefined).write(answer);
  return { code: (await exited)[0], screen };
}

/** The value of one series, or undefined if there is none. */
export async function metric(admin: string, series: string): Promise<number | undefined> {
  const lines = (await (await fetch(`${admin}/metrics`)).text()).split('\n');
  const line = lines.find((each) => each.startsWith(`${series} `));
  return line === undefined ? undefined : Number(line.slice(series.length));
}

import { type ChildProcessByStdio, execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { deferred } from '../../shared/core/maybe-async.ts';
import { ROOT } from '../../test/support/cli.ts';
import { cleanEnv, program } from '../../test/support/servers/daemon.ts';
import { options } from './options.ts';

export type Command = readonly [file: string, ...args: string[]];

const BIN = join(ROOT, 'bin/drover.js');
const PEERS = join(ROOT, 'bench/peers');
export const JAVA_TARGET = join(PEERS, 'camel/target');
export const PROFILING = options.profile ? ['--cpu-prof', `--cpu-prof-dir=${options.profile}`] : [];
const LONGEST_SILENCE = 180_000;

export const node = (...args: string[]): Command => [process.execPath, ...args];

/** As users run it. Only the admin port is chosen, so that several can run here. */
export const droverRun = (fleet: string, ...args: string[]): Command =>
  node(...PROFILING, BIN, 'run', ...args, '--fleet', fleet, '--admin-port=0');

export const peer = (file: string, ...args: string[]): Command => node(join(PEERS, file), ...args);

/** The serial collector is the JVM's best on few cores. */
export function camel(work: string, number: string, flags: string[] = []): Command {
  const classPath = [join(JAVA_TARGET, 'peer.jar'), join(JAVA_TARGET, 'dependency/*')].join(delimiter);
  return [program('java'), '-XX:+UseSerialGC', ...flags, '-cp', classPath, 'CamelPeer', work, number];
}

/** Fetches and compiles the peers, unless that has been done. */
export function preparePeers(): void {
  const run = (file: string, args: string[], cwd: string) =>
    execFileSync(file, args, { cwd, stdio: ['ignore', process.stderr, process.stderr] });
  const isStale = (made: string, source: string) =>
    !existsSync(made) || statSync(made).mtimeMs < statSync(source).mtimeMs;
  const [folder, jars] = [join(PEERS, 'camel'), join(JAVA_TARGET, 'dependency')];

  if (isStale(join(PEERS, 'node_modules/.package-lock.json'), join(PEERS, 'package-lock.json')))
    run('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], PEERS);
  const copy = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies';
  if (!existsSync(jars)) run(program('mvn'), ['--quiet', '--batch-mode', copy], folder);
  if (isStale(join(JAVA_TARGET, 'peer.jar'), join(folder, 'CamelPeer.java'))) {
    mkdirSync(join(JAVA_TARGET, 'classes'), { recursive: true });
    const classPath = readdirSync(jars).map((jar) => join(jars, jar));
    const flags = ['-proc:none', '-cp', classPath.join(delimiter), '-d', 'target/classes'];
    run(program('javac'), [...flags, 'CamelPeer.java'], folder);
    run(program('jar'), ['cf', 'target/peer.jar', '-C', 'target/classes', '.'], folder);
  }
}

/** A program under measurement, which reports by printing lines. */
class Program {
  readonly startedAt = performance.now();
  private readonly child: ChildProcessByStdio<null, Readable, Readable>;
  private readonly ended: Promise<unknown>;
  private readonly lines: string[] = [];
  private changed = deferred();

  constructor([file, ...args]: Command, env: Readonly<Record<string, string>>) {
    this.child = spawn(file, args, { env: { ...cleanEnv(), ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
    this.ended = once(this.child, 'close').finally(() => this.changed.resolve());
    for (const stream of [this.child.stdout, this.child.stderr]) {
      createInterface(stream).on('line', (line) => {
        this.lines.push(line);
        this.changed.resolve();
        this.changed = deferred();
      });
    }
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  /** The first line, of either stream, that matches. */
  async printed(pattern: RegExp): Promise<string> {
    const timer = setTimeout(() => this.child.kill('SIGKILL'), LONGEST_SILENCE);
    try {
      for (let at = 0; ;) {
        for (let line; (line = this.lines[at]) !== undefined; at++) if (pattern.test(line)) return line;
        if (this.child.stdout.closed && this.child.stderr.closed) {
          const last = this.lines.slice(-30).join('\n');
          throw new Error(`${this.child.spawnargs.join(' ')} ended before it printed ${pattern}:\n${last}`);
        }
        await this.changed.promise;
      }
    } finally {
      clearTimeout(timer);
    }
  }

  /** What it has printed as `NAME JSON`. */
  async reported<Value>(name: string): Promise<Value> {
    return JSON.parse((await this.printed(new RegExp(`^${name} `))).slice(name.length)) as Value;
  }

  async stop(): Promise<void> {
    this.child.kill();
    await this.ended;
  }
}

/** Runs the programs for as long as the task takes. */
export async function running<const Commands extends readonly Command[], Result>(
  commands: Commands,
  env: Readonly<Record<string, string>>,
  task: (programs: { [At in keyof Commands]: Program }) => Promise<Result>,
): Promise<Result> {
  const programs = commands.map((command) => new Program(command, env));
  try {
    return await task(programs as { [At in keyof Commands]: Program });
  } finally {
    await Promise.all(programs.map((each) => each.stop()));
  }
}

export async function serving<Server extends { dispose(): Promise<unknown> }, Result>(
  starting: Promise<Server>,
  task: (server: Server) => Promise<Result>,
): Promise<Result> {
  const server = await starting;
  try {
    return await task(server);
  } finally {
    await server.dispose();
  }
}

export async function publish(
  queue: string,
  body: unknown,
  env: Readonly<Record<string, string>>,
): Promise<void> {
  const args = [BIN, 'publish', queue, `--body=${JSON.stringify(body)}`];
  await promisify(execFile)(process.execPath, args, { env: { ...cleanEnv(), ...env }, cwd: PEERS });
}

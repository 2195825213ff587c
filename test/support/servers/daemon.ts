// What throwaway servers are made of. They listen on loopback only, on free ports, with temporary data.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { findProgram } from '../../../scripts/system-packages.js';
import { until } from '../until.ts';

export function program(...names: string[]): string {
  const path = findProgram(...names);
  if (!path) throw new Error(`${names.join(' or ')} is not installed. 'npm test' gets it, or says how to`);
  return path;
}

/** The environment without whatever names the user's own servers or settings. */
export function cleanEnv(): NodeJS.ProcessEnv {
  return Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(RABBITMQ|ACTIVEMQ|REDIS|BULLMQ|MQTT|DATABASE|DROVER|ORDERS|ERL)_/.test(name),
    ),
  );
}

export async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

export function accepts(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy())));
    socket.on('error', () => resolve(false));
  });
}

const running = new Set<Daemon>();
process.on('exit', () => running.forEach((daemon) => daemon.signal('SIGKILL')));

/** A server in a process group of its own, so that its helpers end with it. */
export class Daemon {
  private child: ChildProcess | undefined;

  constructor(
    private readonly command: string[],
    private readonly folder: string,
    private readonly isUp: () => Promise<boolean>,
    private readonly env = cleanEnv(),
  ) {}

  async start(): Promise<void> {
    const log = join(this.folder, 'output.log');
    const output = openSync(log, 'a');
    // The shell ends the group when its input closes, which it does however this process ends.
    const guard = `exec 3<&0; trap : TERM; (trap '' TERM; read -r _ <&3; kill -9 0) & "$@"; kill -9 0`;
    const child = (this.child = spawn('sh', ['-c', guard, 'sh', ...this.command], {
      env: this.env,
      stdio: ['pipe', output, output],
      detached: true,
    }));
    closeSync(output);
    running.add(this);
    await until(() => {
      if (child.signalCode ?? child.exitCode)
        throw new Error(`${this.command[0]} ended:\n${readFileSync(log, 'utf8').slice(-2000)}`);
      return this.isUp();
    }, `${this.command[0]} to start`);
  }

  signal(name: NodeJS.Signals): void {
    if (this.child?.pid && this.child.signalCode === null) process.kill(-this.child.pid, name);
  }

  /** As a power cut would. Its data stays. */
  kill(): Promise<void> {
    return this.stop(() => this.signal('SIGKILL'));
  }

  /** Asks it to end, and waits until it has. */
  async stop(ask: () => unknown = () => this.signal('SIGTERM')): Promise<void> {
    if (this.child?.signalCode === null) {
      const ended = once(this.child, 'exit');
      await ask();
      await ended;
      await until(async () => !(await this.isUp()));
    }
    running.delete(this);
  }
}

export function handle(folder: string, daemon: Daemon, ...helpers: Daemon[]) {
  return {
    start: () => daemon.start(),
    stop: () => daemon.stop(),
    kill: () => daemon.kill(),
    async dispose() {
      for (const each of [daemon, ...helpers]) await each.kill();
      // A server that is dying can still make a file. Unlike rmSync's, these retries look into the folder again.
      await rm(folder, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}

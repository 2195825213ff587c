// Throwaway RabbitMQ and Redis servers: loopback only, on free ports, with temporary data.
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { connect as connectAmqp } from 'amqplib';
import { findProgram } from '../../scripts/system-packages.js';
import { until } from './until.ts';

export function program(...names: string[]): string {
  const path = findProgram(...names);
  if (!path) throw new Error(`${names.join(' or ')} is not installed. 'npm test' gets it, or says how to`);
  return path;
}

/** The environment without whatever names the user's own servers or settings. */
export function cleanEnv(): NodeJS.ProcessEnv {
  return Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(RABBITMQ|ACTIVEMQ|REDIS|DROVER|ORDERS|ERL)_/.test(name),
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

function accepts(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy())));
    socket.on('error', () => resolve(false));
  });
}

const running = new Set<Daemon>();
process.on('exit', () => running.forEach((daemon) => daemon.signal('SIGKILL')));

/** A server in a process group of its own, so that its helpers end with it. */
class Daemon {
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
    const guarded = ['-c', 'exec 3<&0; (read -r _ <&3; kill -9 0) & "$@"; kill -9 0', 'sh', ...this.command];
    const child = (this.child = spawn('sh', guarded, {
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
  async kill(): Promise<void> {
    if (this.child?.signalCode === null) {
      const ended = once(this.child, 'exit');
      this.signal('SIGKILL');
      await ended;
      await until(async () => !(await this.isUp()));
    }
    running.delete(this);
  }
}

function handle(folder: string, daemon: Daemon, ...helpers: Daemon[]) {
  return {
    start: () => daemon.start(),
    kill: () => daemon.kill(),
    async dispose() {
      for (const each of [daemon, ...helpers]) await each.kill();
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}

export async function startRedis(extraArguments: string[] = []) {
  const folder = mkdtempSync(join(tmpdir(), 'drover-redis-'));
  const [port = 0] = await freePorts(1);
  const settings = [
    '--bind',
    '127.0.0.1',
    '--port',
    `${port}`,
    '--dir',
    folder,
    '--save',
    '',
    '--appendonly',
    'yes',
    '--appendfsync',
    'always',
  ];
  const daemon = new Daemon([program('redis-server'), ...settings, ...extraArguments], folder, () =>
    accepts(port),
  );
  await daemon.start();
  return { url: `redis://127.0.0.1:${port}`, ...handle(folder, daemon) };
}

export async function startRabbitMq(extraConfig: string[] = []) {
  const folder = mkdtempSync(join(tmpdir(), 'drover-rabbitmq-'));
  const [amqp = 0, management = 0, epmd = 0, distribution = 0] = await freePorts(4);
  const url = `amqp://guest:guest@127.0.0.1:${amqp}`;
  const config = [
    `listeners.tcp.1 = 127.0.0.1:${amqp}`,
    'management.tcp.ip = 127.0.0.1',
    `management.tcp.port = ${management}`,
    'collect_statistics_interval = 500',
  ];
  writeFileSync(join(folder, 'rabbitmq.conf'), [...config, ...extraConfig, ''].join('\n'));
  writeFileSync(join(folder, 'plugins'), '[rabbitmq_management].\n');
  const env = {
    ...cleanEnv(),
    HOME: folder,
    ERL_EPMD_PORT: `${epmd}`,
    ERL_EPMD_ADDRESS: '127.0.0.1',
    RABBITMQ_NODENAME: `drover${amqp}@localhost`,
    RABBITMQ_DIST_PORT: `${distribution}`,
    RABBITMQ_CONF_ENV_FILE: join(folder, 'no-env.conf'),
    RABBITMQ_CONFIG_FILE: join(folder, 'rabbitmq.conf'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, 'plugins'),
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_LOG_BASE: join(folder, 'log'),
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: '-kernel inet_dist_use_interface {127,0,0,1} -start_epmd false',
  };

  const server = program('rabbitmq-server');
  const names = new Daemon([program('epmd'), '-address', '127.0.0.1', '-port', `${epmd}`], folder, () =>
    accepts(epmd),
  );
  const takesLogins = () =>
    connectAmqp(url)
      .then((connection) => connection.close().then(() => true))
      .catch(() => false);
  const daemon = new Daemon([server], folder, takesLogins, env);
  await names.start();
  await daemon.start();
  return {
    url,
    managementUrl: `http://guest:guest@127.0.0.1:${management}`,
    ctl: (...args: string[]) => promisify(execFile)(join(dirname(server), 'rabbitmqctl'), args, { env }),
    ...handle(folder, daemon, names),
  };
}

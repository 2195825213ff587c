// The programs that the broker tests run, and how to get them.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const PROGRAMS = {
  rabbitmq: { names: ['rabbitmq-server'], debian: 'rabbitmq-server', brew: 'rabbitmq' },
  activemq: { names: ['activemq.jar'], debian: 'activemq', brew: 'activemq' },
  chromium: {
    names: ['chromium', 'chromium-browser', 'google-chrome'],
    debian: 'chromium',
    brew: 'chromium',
  },
  curl: { names: ['curl'], debian: 'curl', brew: 'curl' },
  java: { names: ['java'], debian: 'default-jre-headless', brew: 'openjdk' },
  mosquitto: { names: ['mosquitto'], debian: 'mosquitto', brew: 'mosquitto' },
  postgres: { names: ['initdb'], debian: 'postgresql', brew: 'postgresql' },
  openssl: { names: ['openssl'], debian: 'openssl', brew: 'openssl' },
  redis: { names: ['redis-server'], debian: 'redis-server', brew: 'redis' },
  sevenZip: { names: ['7zz', '7z'], debian: '7zip', brew: 'sevenzip' },
};

const PEERS = {
  maven: { names: ['mvn'], debian: 'maven', brew: 'maven' },
  jdk: { names: ['javac'], debian: 'default-jdk-headless', brew: 'openjdk' },
  protoc: { names: ['protoc'], debian: 'protobuf-compiler', brew: 'protobuf' },
  compose: { names: ['docker-compose'], debian: 'docker-compose', brew: 'docker-compose' },
  prometheus: { names: ['promtool'], debian: 'prometheus', brew: 'prometheus' },
  pika: { names: ['pika/__init__.py'], debian: 'python3-pika' },
  zeep: { names: ['zeep/__init__.py'], debian: 'python3-zeep' },
  stomp: { names: ['stomp/__init__.py'], debian: 'python3-stomp' },
};

const POSTGRES = '/usr/lib/postgresql';

/** Looked up each time, since an install adds to them. */
const folders = () => [
  // Debian's RabbitMQ scripts on the PATH switch user and drop the environment; the ones here do not.
  '/usr/lib/rabbitmq/bin',
  '/usr/share/activemq/bin',
  ...(existsSync(POSTGRES) ? readdirSync(POSTGRES) : []).map((version) => join(POSTGRES, version, 'bin')),
  '/usr/lib/python3/dist-packages',
  ...['/opt/homebrew', '/usr/local'].map((brew) => `${brew}/opt/activemq/libexec/bin`),
  ...(process.env.PATH ?? '').split(delimiter),
  '/usr/sbin',
];

/** @param {string[]} names */
export function findProgram(...names) {
  return folders()
    .flatMap((folder) => names.map((name) => join(folder, name)))
    .find(existsSync);
}

/** Installs what is missing if that needs no password, and otherwise prints the command. */
export function ensureSystemPackages(withPeers = false) {
  const missing = Object.values({ ...PROGRAMS, ...(withPeers && PEERS) }).filter(
    ({ names }) => !findProgram(...names),
  );
  if (missing.length === 0) return true;

  const packages = missing.map(({ debian }) => debian);
  const install = ['apt-get', 'install', '-y', '--no-install-recommends', ...packages];
  const asRoot = findProgram('apt-get') && rootPrefix();
  if (asRoot) {
    console.error(`The tests need ${packages.join(', ')}. Installing Debian's packages now.`);
    const run = (command) => {
      const [program, ...args] = [...asRoot, 'env', 'DEBIAN_FRONTEND=noninteractive', ...command, '-qq'];
      return spawnSync(program, args, { stdio: ['ignore', 'ignore', 'inherit'] }).status === 0;
    };
    run(['apt-get', 'update']);
    if (run(install)) return true;
  }

  const command =
    process.platform === 'darwin' && missing.every(({ brew }) => brew)
      ? `brew install ${missing.map(({ brew }) => brew).join(' ')}`
      : `sudo apt-get update && sudo ${install.join(' ')}`;
  console.error(`The tests need ${packages.join(', ')}. Run this, then try again:\n\n  ${command}\n`);
  return false;
}

function rootPrefix() {
  if (process.getuid?.() === 0) return [];
  return spawnSync('sudo', ['-n', 'true']).status === 0 ? ['sudo', '-n'] : undefined;
}

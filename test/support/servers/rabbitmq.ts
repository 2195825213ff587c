import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { connect as connectAmqp } from 'amqplib';
import type { Certificates } from './certificates.ts';
import { accepts, cleanEnv, Daemon, freePorts, handle, program } from './daemon.ts';

const COOKIE = randomUUID();

/** The nodes of one cluster find each other through the first one's name server. */
interface Seed {
  readonly node: string;
  readonly epmd: number;
}

export async function startRabbitMq(extraConfig: string[] = [], tls?: Certificates, seed?: Seed) {
  const folder = mkdtempSync(join(tmpdir(), 'drover-rabbitmq-'));
  const [amqp = 0, management = 0, ownEpmd = 0, distribution = 0, amqps = 0] = await freePorts(5);
  const [node, epmd] = [`drover${amqp}@localhost`, seed?.epmd ?? ownEpmd];
  const url = `amqp://guest:guest@127.0.0.1:${amqp}`;
  const config = [
    `listeners.tcp.1 = 127.0.0.1:${amqp}`,
    'management.tcp.ip = 127.0.0.1',
    `management.tcp.port = ${management}`,
    'collect_statistics_interval = 500',
  ];
  if (tls) {
    config.push(
      `listeners.ssl.1 = 127.0.0.1:${amqps}`,
      `ssl_options.cacertfile = ${tls.ca}`,
      `ssl_options.certfile = ${tls.cert}`,
      `ssl_options.keyfile = ${tls.key}`,
      'ssl_options.verify = verify_peer',
      'ssl_options.fail_if_no_peer_cert = true',
    );
  }
  if (seed) {
    config.push(
      'cluster_formation.peer_discovery_backend = classic_config',
      `cluster_formation.classic_config.nodes.1 = ${seed.node}`,
    );
  }
  writeFileSync(join(folder, '.erlang.cookie'), COOKIE, { mode: 0o400 });
  writeFileSync(join(folder, 'rabbitmq.conf'), [...config, ...extraConfig, ''].join('\n'));
  writeFileSync(join(folder, 'plugins'), '[rabbitmq_management].\n');
  const env = {
    ...cleanEnv(),
    HOME: folder,
    ERL_EPMD_PORT: `${epmd}`,
    ERL_EPMD_ADDRESS: '127.0.0.1',
    RABBITMQ_NODENAME: node,
    RABBITMQ_DIST_PORT: `${distribution}`,
    RABBITMQ_CONF_ENV_FILE: join(folder, 'no-env.conf'),
    RABBITMQ_CONFIG_FILE: join(folder, 'rabbitmq.conf'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, 'plugins'),
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_LOG_BASE: join(folder, 'log'),
    // A delayed message that could not be handed on is tried again after 5 seconds, not 3 minutes.
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
      '-kernel inet_dist_use_interface {127,0,0,1} -start_epmd false -rabbit dead_letter_worker_publisher_confirm_timeout 5000',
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
  const ctl = (...args: string[]) => promisify(execFile)(join(dirname(server), 'rabbitmqctl'), args, { env });
  if (!seed) await names.start();
  await daemon.start();
  return {
    node,
    epmd,
    url,
    tlsUrl: `amqps://guest:guest@127.0.0.1:${amqps}`,
    managementUrl: `http://guest:guest@127.0.0.1:${management}`,
    ctl,
    ...handle(folder, daemon, names),
    stop: () => daemon.stop(() => ctl('stop')),
  };
}

export async function startRabbitCluster() {
  const nodes = [await startRabbitMq()];
  while (nodes.length < 3) nodes.push(await startRabbitMq([], undefined, nodes[0]));
  return { nodes, dispose: () => Promise.all(nodes.map((node) => node.dispose())).then(() => undefined) };
}

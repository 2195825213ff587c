import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Certificates } from './certificates.ts';
import { accepts, Daemon, freePorts, handle, program } from './daemon.ts';

export const DURABLE = ['--save', '', '--appendonly', 'yes', '--appendfsync', 'always'];

export const startRedis = (extraArguments: string[] = [], tls?: Certificates) =>
  startRedisServer([...DURABLE, ...extraArguments], tls);

/** `config` is the text of its file, which a Sentinel must have. */
export async function startRedisServer(extraArguments: string[], tls?: Certificates, config = '') {
  const folder = mkdtempSync(join(tmpdir(), 'drover-redis-'));
  const [port = 0, tlsPort = 0] = await freePorts(2);
  writeFileSync(join(folder, 'redis.conf'), config);
  const settings = [join(folder, 'redis.conf'), '--bind', '127.0.0.1', '--port', `${port}`, '--dir', folder];
  if (tls) {
    settings.push('--tls-port', `${tlsPort}`, '--tls-cert-file', tls.cert, '--tls-key-file', tls.key);
    settings.push('--tls-ca-cert-file', tls.ca);
  }
  const daemon = new Daemon([program('redis-server'), ...settings, ...extraArguments], folder, () =>
    accepts(port),
  );
  await daemon.start();
  return {
    port,
    tlsPort,
    url: `redis://127.0.0.1:${port}`,
    tlsUrl: `rediss://127.0.0.1:${tlsPort}`,
    ...handle(folder, daemon),
  };
}

import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Certificates } from './certificates.ts';
import { accepts, Daemon, freePorts, handle, program } from './daemon.ts';

export async function startRedis(extraArguments: string[] = [], tls?: Certificates) {
  const folder = mkdtempSync(join(tmpdir(), 'drover-redis-'));
  const [port = 0, tlsPort = 0] = await freePorts(2);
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
  if (tls) {
    settings.push('--tls-port', `${tlsPort}`, '--tls-cert-file', tls.cert, '--tls-key-file', tls.key);
    settings.push('--tls-ca-cert-file', tls.ca);
  }
  const daemon = new Daemon([program('redis-server'), ...settings, ...extraArguments], folder, () =>
    accepts(port),
  );
  await daemon.start();
  return {
    url: `redis://127.0.0.1:${port}`,
    tlsUrl: `rediss://127.0.0.1:${tlsPort}`,
    ...handle(folder, daemon),
  };
}

import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import type { Certificates } from './certificates.ts';
import { accepts, Daemon, freePorts, handle, program } from './daemon.ts';

export async function startMosquitto(settings: string[] = [], tls?: Certificates) {
  const folder = mkdtempSync(join(tmpdir(), 'drover-mosquitto-'));
  const [port = 0, tlsPort = 0] = await freePorts(2);
  const lines = [
    `user ${userInfo().username}`,
    'allow_anonymous true',
    'max_queued_messages 0',
    'set_tcp_nodelay true',
    ...settings,
  ];
  lines.push(`listener ${port} 127.0.0.1`);
  if (tls)
    lines.push(
      `listener ${tlsPort} 127.0.0.1`,
      `cafile ${tls.ca}`,
      `certfile ${tls.cert}`,
      `keyfile ${tls.key}`,
    );
  writeFileSync(join(folder, 'mosquitto.conf'), `${lines.join('\n')}\n`);
  const daemon = new Daemon([program('mosquitto'), '-c', join(folder, 'mosquitto.conf')], folder, () =>
    accepts(port),
  );
  await daemon.start();
  return {
    url: `mqtt://127.0.0.1:${port}`,
    tlsUrl: `mqtts://127.0.0.1:${tlsPort}`,
    ...handle(folder, daemon),
  };
}

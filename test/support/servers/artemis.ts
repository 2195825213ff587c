import { execFile } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { accepts, Daemon, freePorts, handle } from './daemon.ts';

const run = promisify(execFile);

/** ActiveMQ Artemis, from its server archive, with the settings that its own `create` gives. */
export async function startArtemis(archive: string) {
  const folder = mkdtempSync(join(tmpdir(), 'drover-artemis-'));
  const [port = 0] = await freePorts(1);
  await run('tar', ['xzf', archive, '-C', folder, '--strip-components=1']);
  const options = [
    `--host 127.0.0.1 --default-port ${port} --user admin --password secret --require-login`,
    '--no-web --no-amqp-acceptor --no-hornetq-acceptor --no-mqtt-acceptor --no-stomp-acceptor',
    '--no-autotune --nio --java-memory 512M --silent',
  ];
  await run(join(folder, 'bin/artemis'), [
    'create',
    join(folder, 'instance'),
    ...options.join(' ').split(' '),
  ]);
  const daemon = new Daemon([join(folder, 'instance/bin/artemis'), 'run'], folder, () => accepts(port));
  await daemon.start();
  return { url: `stomp://admin:secret@127.0.0.1:${port}`, ...handle(folder, daemon) };
}

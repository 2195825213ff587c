import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { makeCertificates } from '../support/servers/certificates.ts';
import { startMosquitto } from '../support/servers/mosquitto.ts';
import { startPostgres } from '../support/servers/postgres.ts';
import { startRedis } from '../support/servers/redis.ts';

/** They are named in the environment, where the examples look for them too. */
export default async function setup() {
  const folder = mkdtempSync(join(tmpdir(), 'drover-tls-'));
  const servers = await Promise.all([
    startPostgres(),
    startMosquitto([], makeCertificates(folder)),
    startRedis(),
  ]);
  const [postgres, mosquitto, redis] = servers;
  Object.assign(process.env, {
    TEST_CERTIFICATES: folder,
    TEST_DATABASE_URL: postgres.url,
    TEST_MQTT_URL: mosquitto.url,
    TEST_MQTTS_URL: mosquitto.tlsUrl,
    TEST_REDIS_URL: redis.url,
  });
  return async () => {
    await Promise.all(servers.map((server) => server.dispose()));
    rmSync(folder, { recursive: true });
  };
}

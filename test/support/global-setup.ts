import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { startActiveMq } from './servers/activemq.ts';
import { type Certificates, makeCertificates } from './servers/certificates.ts';
import { startRabbitMq } from './servers/rabbitmq.ts';
import { startRedis } from './servers/redis.ts';

declare module 'vitest' {
  interface ProvidedContext {
    rabbitUrl: string;
    managementUrl: string;
    activeMqUrl: string;
    openWireUrl: string;
    redisUrl: string;
    tls: Certificates & Record<'RABBITMQ_URL' | 'ACTIVEMQ_URL' | 'REDIS_URL', string>;
  }
}

/** The servers that the tests share. A test that stops or starves a server starts its own. */
export default async function setup(project: TestProject) {
  const folder = mkdtempSync(join(tmpdir(), 'drover-tls-'));
  const tls = makeCertificates(folder);
  const [rabbit, activeMq, redis] = await Promise.all([
    startRabbitMq([], tls),
    startActiveMq({ tls }),
    startRedis([], tls),
  ]);
  project.provide('rabbitUrl', rabbit.url);
  project.provide('managementUrl', rabbit.managementUrl);
  project.provide('activeMqUrl', activeMq.url);
  project.provide('openWireUrl', activeMq.openWireUrl);
  project.provide('redisUrl', redis.url);
  project.provide('tls', {
    ...tls,
    RABBITMQ_URL: rabbit.tlsUrl,
    ACTIVEMQ_URL: activeMq.tlsUrl,
    REDIS_URL: redis.tlsUrl,
  });
  // The examples look for them there.
  Object.assign(process.env, { TEST_RABBITMQ_URL: rabbit.url, TEST_ACTIVEMQ_URL: activeMq.url });
  return async () => {
    await Promise.all([rabbit.dispose(), activeMq.dispose(), redis.dispose()]);
    rmSync(folder, { recursive: true });
  };
}

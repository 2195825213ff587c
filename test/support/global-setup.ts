import type { TestProject } from 'vitest/node';
import { startRabbitMq, startRedis } from './servers.ts';

declare module 'vitest' {
  interface ProvidedContext {
    rabbitUrl: string;
    managementUrl: string;
    redisUrl: string;
  }
}

/** The servers that the tests share. A test that stops or starves a server starts its own. */
export default async function setup(project: TestProject) {
  const [rabbit, redis] = await Promise.all([startRabbitMq(), startRedis()]);
  project.provide('rabbitUrl', rabbit.url);
  project.provide('managementUrl', rabbit.managementUrl);
  project.provide('redisUrl', redis.url);
  return () => Promise.all([rabbit.dispose(), redis.dispose()]);
}

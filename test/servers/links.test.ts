import { Redis } from 'ioredis';
import { BROKER_NAMES } from '../../shared/brokers/broker.ts';
import { linkConformance } from '../conformance/link.ts';
import { serverEnv, serversOn, URL_VARIABLES } from '../support/real.ts';

/** As if the lock of the queue's first job, and the pause between two looks for such jobs, had run out. */
async function expireLocks(queue: string): Promise<void> {
  const redis = new Redis(serverEnv().REDIS_URL);
  await redis
    .multi()
    .del(`bull:${queue}:1:lock`, `bull:${queue}:stalled-check`)
    .sadd(`bull:${queue}:stalled`, 1)
    .exec();
  redis.disconnect();
}

for (const name of BROKER_NAMES) {
  const variable = URL_VARIABLES[name];
  const via = (url: string) => serversOn(name, { [variable]: url, BULLMQ_LOCK_DURATION: '1s' });
  linkConformance(name, () => serverEnv()[variable], via, name === 'bullmq' ? { expireLocks } : {});
}

import { Redis } from 'ioredis';
import type { Service } from './services.ts';

export async function withRedis<T>(service: Service, use: (redis: Redis) => Promise<T>): Promise<T> {
  const redis = new Redis(await service.url());
  return use(redis).finally(() => redis.disconnect());
}

/** The groups that are still in Redis, with their contents. */
export async function groupsIn(redis: Redis): Promise<{ place: string; text: string }[]> {
  const read = async (place: string) => {
    const parts = place.replace('}:group:', '}:parts:');
    const isList = (await redis.type(parts)) === 'list';
    return { place, text: String(await redis.call(isList ? 'LRANGE' : 'ZRANGE', parts, 0, -1)) };
  };
  return Promise.all((await redis.keys('drover:*}:group:*')).map(read));
}

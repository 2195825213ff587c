// Reads and writes what a broker and Redis hold, exactly as they hold it, with no code of Drover's.
import { connect } from 'amqplib';
import { Redis } from 'ioredis';
import { stompConnection } from '../support/plain/activemq.ts';
import { until } from '../support/until.ts';

/** A body is its bytes as Latin-1. `properties` are AMQP's, or STOMP's headers. */
export interface StoredQueue {
  readonly name: string;
  readonly arguments?: object;
  readonly messages: { properties: any; body: string }[];
}

export interface Sample {
  readonly prefix: string;
  readonly queues: StoredQueue[];
  /** Each key is made by its command, and then given its time to live. */
  readonly redis: { command: string[]; ttl: number }[];
}

const KEY_TYPES: Record<string, [read: string[], write: string]> = {
  string: [['GET'], 'SET'],
  hash: [['HGETALL'], 'HSET'],
  list: [['LRANGE', '0', '-1'], 'RPUSH'],
  set: [['SMEMBERS'], 'SADD'],
  zset: [['ZRANGE', '0', '-1', 'WITHSCORES'], 'ZADD'],
};

/** All but BullMQ's streams of events, which hold no work. */
export async function readRedis(url: string): Promise<Sample['redis']> {
  const redis = new Redis(url, { protocol: 2 });
  const keys: Sample['redis'] = [];
  for (const key of (await redis.keys('*')).sort()) {
    const [[read, ...range] = [], write] = KEY_TYPES[await redis.type(key)] ?? [];
    if (!read || !write) continue;
    const values = [await redis.call(read, key, ...range)].flat() as string[];
    const members = write === 'ZADD' ? values.map((_, at) => values[at ^ 1]!) : values;
    keys.push({ command: [write, key, ...members], ttl: await redis.pttl(key) });
  }
  redis.disconnect();
  return keys;
}

export async function writeRedis(url: string, keys: Sample['redis']): Promise<void> {
  const redis = new Redis(url);
  for (const {
    command: [write = '', key = '', ...values],
    ttl,
  } of keys) {
    await redis.call(write, key, ...values);
    if (ttl > 0) await redis.pexpire(key, ttl);
  }
  redis.disconnect();
}

/** Takes the messages away. */
export async function readRabbitMq(url: string, managementUrl: string): Promise<StoredQueue[]> {
  const headers = { authorization: `Basic ${btoa('guest:guest')}` };
  const listed = (await (
    await fetch(`${new URL(managementUrl).origin}/api/queues`, { headers })
  ).json()) as any[];
  const connection = await connect(url, { noDelay: true });
  const channel = await connection.createChannel();
  const queues: StoredQueue[] = [];
  for (const { name, arguments: made } of listed) {
    const messages = [];
    for (let message; (message = await channel.get(name, { noAck: true }));) {
      delete message.properties.headers?.['x-delivery-count'];
      messages.push({ properties: message.properties, body: message.content.toString('latin1') });
    }
    queues.push({ name, arguments: made, messages });
  }
  await connection.close();
  return queues;
}

export async function writeRabbitMq(url: string, queues: StoredQueue[]): Promise<void> {
  const connection = await connect(url, { noDelay: true });
  const channel = await connection.createConfirmChannel();
  for (const { name, arguments: made } of queues) await channel.assertQueue(name, { arguments: made });
  for (const { name, messages } of queues)
    for (const { properties, body } of messages)
      channel.sendToQueue(name, Buffer.from(body, 'latin1'), properties);
  await channel.waitForConfirms();
  await connection.close();
}

const STAMPED_BY_BROKER = /^(message-id|subscription|ack|timestamp|expires|scheduledJobId|redelivered)$/;

/** STOMP cannot look into the scheduler, so it waits until each queue has had so many. It takes them away. */
export async function readActiveMq(url: string, counts: Record<string, number>): Promise<StoredQueue[]> {
  const { subscribe, close } = await stompConnection(url);
  const queues = Object.keys(counts).map((name): StoredQueue => ({ name, messages: [] }));
  for (const { name, messages } of queues) {
    subscribe(name, {}, ({ headers }, bytes) => {
      const sent = Object.entries(headers).filter(([header]) => !STAMPED_BY_BROKER.test(header));
      messages.push({ properties: Object.fromEntries(sent), body: bytes.toString('latin1') });
    });
    await until(() => messages.length === counts[name], `the messages of ${name}`);
  }
  await close();
  return queues;
}

export async function writeActiveMq(url: string, queues: StoredQueue[]): Promise<void> {
  const { call, close } = await stompConnection(url);
  for (const { properties, body } of queues.flatMap(({ messages }) => messages))
    await call('SEND', { ...properties }, Buffer.from(body, 'latin1'));
  await close();
}

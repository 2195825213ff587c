import { connect } from 'amqplib';
import { inject, onTestFinished } from 'vitest';
import { RabbitMqBroker, type RabbitOptions } from '../../shared/brokers/rabbitmq/rabbitmq-broker.ts';
import { systemClock } from '../../shared/core/clock.ts';
import type { LinkOptions } from '../../shared/core/link.ts';
import { chooseServers, type Servers } from '../../shared/fleet/servers.ts';
import { recordingLog } from './basics.ts';

export const URL_VARIABLES = {
  rabbitmq: 'RABBITMQ_URL',
  activemq: 'ACTIVEMQ_URL',
  bullmq: 'REDIS_URL',
} as const;

/** The shared servers, as a worker's environment names them. */
export const serverEnv = (overrides: Record<string, string> = {}) => ({
  DROVER_BROKER: 'rabbitmq',
  RABBITMQ_URL: inject('rabbitUrl'),
  ACTIVEMQ_URL: inject('activeMqUrl'),
  REDIS_URL: inject('redisUrl'),
  BULLMQ_LOCK_DURATION: '4s',
  ...overrides,
});

export const realServers = (overrides?: Record<string, string>) =>
  chooseServers({ env: serverEnv(overrides), clock: systemClock, memoryByDefault: false });

export const serversOn = (broker: string, overrides?: Record<string, string>) =>
  realServers({ DROVER_BROKER: broker, ...overrides });

/** A connection that is closed after the test. */
export async function connectTo(servers: Servers, options: Partial<LinkOptions> = {}) {
  const broker = await servers.connectBroker({ log: recordingLog().log, ...options });
  onTestFinished(() => broker.close());
  return broker;
}

export async function connectRabbit(options: Partial<RabbitOptions> = {}) {
  const broker = await RabbitMqBroker.connect({
    url: inject('rabbitUrl'),
    log: recordingLog().log,
    ...options,
  });
  onTestFinished(() => broker.close());
  return broker;
}

/** A client that knows nothing of Drover. */
export async function foreignChannel(url = inject('rabbitUrl')) {
  const connection = (await connect(url, { noDelay: true })).on('error', () => undefined);
  onTestFinished(() => connection.close().catch(() => undefined));
  return connection.createConfirmChannel();
}

/** Calls RabbitMQ's management API. */
export async function management(path: string, init?: RequestInit) {
  const headers = { authorization: `Basic ${btoa('guest:guest')}`, 'content-type': 'application/json' };
  return fetch(`${new URL(inject('managementUrl')).origin}/api/${path}`, { headers, ...init });
}

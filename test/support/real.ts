import { connect } from 'amqplib';
import { inject, onTestFinished } from 'vitest';
import { RabbitMqBroker, type RabbitOptions } from '../../shared/brokers/rabbitmq/rabbitmq-broker.ts';
import { systemClock } from '../../shared/core/clock.ts';
import { chooseServers } from '../../shared/fleet/servers.ts';
import { recordingLog } from './basics.ts';

/** The shared servers, as a worker's environment names them. */
export const serverEnv = (overrides: Record<string, string> = {}) => ({
  RABBITMQ_URL: inject('rabbitUrl'),
  REDIS_URL: inject('redisUrl'),
  ...overrides,
});

export const realServers = (overrides?: Record<string, string>) =>
  chooseServers({ env: serverEnv(overrides), clock: systemClock, memoryByDefault: false });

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

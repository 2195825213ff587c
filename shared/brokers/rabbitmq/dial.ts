import type { Duplex } from 'node:stream';
import { type Channel, type ChannelModel, connect } from 'amqplib';
import { systemClock, within } from '../../core/clock.ts';
import { ConfigError, ignore, messageOf } from '../../core/errors.ts';
import type { Dialer } from '../../core/link.ts';
import { coalesceWrites } from '../../core/sockets.ts';
import { tlsOptions } from '../../core/tls.ts';

const HEARTBEAT_SECONDS = '10';
const CONNECT_TIMEOUT = 5000;
const CLOSE_TIMEOUT = 2000;

// amqplib does not publish its socket. It is needed to batch writes and to end a frozen connection.
const socketOf = (model: ChannelModel): Duplex => (model.connection as unknown as { stream: Duplex }).stream;

/** Connects to RabbitMQ, and lets `prepare` make a session of the connection. */
export function rabbitDialer<Session extends { readonly model: ChannelModel }>(
  role: string,
  prepare: (model: ChannelModel, url: URL, lost: (cause: unknown) => void) => Promise<Session>,
): Dialer<Session> {
  return {
    server: 'RabbitMQ',
    protocols: ['amqp:', 'amqps:'],

    async connect(url, lost) {
      const target = new URL(url);
      if (!target.searchParams.has('heartbeat')) target.searchParams.set('heartbeat', HEARTBEAT_SECONDS);
      if (!/^\d+$/.test(target.searchParams.get('heartbeat') ?? ''))
        throw new ConfigError('its heartbeat must be a whole number of seconds');
      const model = await connect(target.href, {
        ...tlsOptions(url),
        noDelay: true,
        timeout: CONNECT_TIMEOUT,
        clientProperties: { connection_name: `drover ${role} (pid ${process.pid})` },
      });
      coalesceWrites(socketOf(model));
      model.on('error', lost);
      model.on('close', (cause?: unknown) => {
        lost(cause ?? 'the connection was closed');
      });
      try {
        return await prepare(model, url, lost);
      } catch (error) {
        await hangUp(model);
        throw error;
      }
    },

    disconnect: ({ model }) => hangUp(model),

    explainRefusal(error) {
      const text = messageOf(error);
      if (/ACCESS.REFUSED/.test(text)) return 'the user name or password is wrong';
      // amqplib drops the reason when RabbitMQ closes in place of ConnectionOpenOk.
      if (/ConnectionOpenOk/.test(text)) return 'the vhost does not exist, or this user may not use it';
      return /NOT.ALLOWED/.test(text) ? text : undefined;
    },
  };
}

async function hangUp(model: ChannelModel): Promise<void> {
  await within(systemClock, CLOSE_TIMEOUT, model.close()).catch(ignore);
  // The error makes amqplib close its channels and timers, if the polite way has not.
  socketOf(model).on('error', ignore).destroy(new Error('the connection was closed'));
}

/** A channel's errors reach the call that caused them, so the event needs no handling. */
export async function openChannel(model: ChannelModel): Promise<Channel> {
  return (await model.createChannel()).on('error', ignore);
}

/** Gives a task its own channel, because a refusal closes the channel that met it. */
export async function withChannel<T>(
  model: ChannelModel,
  task: (channel: Channel) => Promise<T>,
): Promise<T> {
  const channel = await openChannel(model);
  try {
    return await task(channel);
  } finally {
    await channel.close().catch(ignore);
  }
}

import type { IClientOptions, IConnackPacket, MqttClient } from 'mqtt';
import { codeOf, ignore, messageOf } from '../../core/errors.ts';
import type { Dialer } from '../../core/link.ts';
import { importPeer } from '../../core/peers.ts';
import { tlsOptions } from '../../core/tls.ts';

export const loadMqtt = () => importPeer('mqtt', 'mqtt:', () => import('mqtt'));

/** The reason codes of a refused connection or subscription that waiting cannot mend. */
const REFUSALS = new Set(['1', '4', '5', '132', '133', '134', '135', '140', '143', '158', '162']);

export interface Connection {
  readonly client: MqttClient;
}

/** All but how a connection is set up. The link, and not the library, makes a new one after a break. */
export const MQTT: Omit<Dialer<Connection>, 'connect'> = {
  server: 'the MQTT broker',
  protocols: ['mqtt:', 'mqtts:', 'ws:', 'wss:'],
  disconnect: ({ client }) =>
    new Promise((resolve) => {
      // An orderly end sends what has been written, but waits for answers that may never come.
      const timer = setTimeout(end, client.connected ? 1000 : 0);
      client.end(!client.connected, end);
      function end(): void {
        clearTimeout(timer);
        client.stream.destroy();
        resolve();
      }
    }),
  explainRefusal: (error) =>
    REFUSALS.has(codeOf(error) ?? '') ? `${messageOf(error)}. Drover speaks MQTT 5` : undefined,
};

/** `prepare` is called before any message can arrive. */
export async function dial(
  url: URL,
  options: IClientOptions,
  lost: (cause: unknown) => void,
  prepare?: (client: MqttClient) => void,
): Promise<{ client: MqttClient; limits: NonNullable<IConnackPacket['properties']> }> {
  const { connect } = await loadMqtt();
  const client = connect(`${url.protocol}//${url.host}${url.pathname}`, {
    ...(tlsOptions(url) as IClientOptions),
    ...(url.username && {
      username: decodeURIComponent(url.username),
      password: decodeURIComponent(url.password),
    }),
    protocolVersion: 5,
    reconnectPeriod: 0,
    resubscribe: false,
    keepalive: 30,
    connectTimeout: 10_000,
    ...options,
  });
  prepare?.(client);
  (client.stream as { setNoDelay?: () => void }).setNoDelay?.();
  let cause = new Error('It closed the connection');
  client.on('error', (error) => (cause = error));
  client.on(
    'disconnect',
    ({ reasonCode }) => (cause = new Error(`It ended the connection, with reason ${reasonCode ?? 0}`)),
  );
  return new Promise((resolve, reject) => {
    client.once('connect', ({ properties = {} }) => resolve({ client, limits: properties }));
    client.once('close', () => {
      reject(cause);
      lost(cause);
      client.end(true, ignore);
    });
  });
}

/** The library leaves some calls waiting when their connection ends. */
export function whileConnected<T>(client: MqttClient, call: Promise<T>, gone: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const fail = (): void => reject(gone());
    if (!client.connected) fail();
    client.setMaxListeners(0).once('close', fail);
    call.finally(() => client.off('close', fail)).then(resolve, reject);
  });
}

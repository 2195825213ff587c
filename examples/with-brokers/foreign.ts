// Clients that know nothing of Drover, for the brokers that `npm test` starts.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect as connectSocket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { connect } from 'amqplib';
import { type AnyRoute, fleet, startFleet } from 'drover';
import stompit from 'stompit';
import { onTestFinished } from 'vitest';

export const RABBITMQ_URL = process.env.TEST_RABBITMQ_URL ?? '';
export const ACTIVEMQ_URL = process.env.TEST_ACTIVEMQ_URL ?? '';

export const freshName = (): string => `example-${randomUUID()}`;

/** Runs the routes on the broker whose URL is given, until the test ends. */
export async function runOn(env: Record<string, string>, ...routes: AnyRoute[]) {
  const app = await startFleet(fleet({ name: 'example', routes }), { env });
  onTestFinished(() => app.stop());
  return app;
}

export async function amqpChannel() {
  const connection = await connect(RABBITMQ_URL);
  onTestFinished(() => connection.close());
  return connection.createChannel();
}

type StompHeaders = Record<string, string | undefined>;
type Frame = Readable & { headers: StompHeaders };

/** The part of stompit's client that is used here. */
interface StompClient {
  send(headers: StompHeaders, options: { onReceipt: () => void }): Writable;
  subscribe(headers: StompHeaders, listener: (error: unknown, frame: Frame) => void): void;
  disconnect(done: () => void): void;
}

export async function stompClient() {
  const { hostname, port, username, password } = new URL(ACTIVEMQ_URL);
  const limits = { heartbeatDelayMargin: 0, heartbeatOutputMargin: 0, maxLineLength: 4096, maxHeaders: 64 };
  const opened = new stompit.Client(connectSocket(Number(port), hostname), limits);
  opened.connect({ host: '/', login: username, passcode: decodeURIComponent(password) });
  await once(opened, 'connect');
  const client = opened as unknown as StompClient;
  onTestFinished(() => new Promise<void>((resolve) => client.disconnect(() => resolve())));

  return {
    send: (headers: StompHeaders, body: string) =>
      new Promise<void>((onReceipt) =>
        client.send({ 'content-type': 'application/json', ...headers }, { onReceipt }).end(body),
      ),
    /** Subscribes, and resolves to the first message. */
    first: (destination: string) =>
      new Promise<{ headers: StompHeaders; body: string }>((resolve) =>
        client.subscribe({ destination }, (error, frame) => {
          if (!error) resolve(text(frame).then((body) => ({ headers: frame.headers, body })));
        }),
      ),
  };
}

import { once } from 'node:events';
import { connect } from 'node:net';
import stompit from 'stompit';
import type { PlainClient } from './client.ts';

export async function stompConnection(url: string) {
  const { port, username, password } = new URL(url);
  const socket = connect({ host: '127.0.0.1', port: Number(port), noDelay: true });
  const client: any = new stompit.Client(socket, { maxLineLength: 100_000, maxHeaders: 1000 });
  client.setMaxListeners(0).on('error', () => socket.destroy());
  client.connect({ host: '/', login: username, passcode: decodeURIComponent(password) });
  await once(client, 'connect');

  const ended = new Promise((resolve) => socket.on('close', resolve));
  const call = (command: string, headers: object, body: string | Buffer = '') =>
    new Promise((onReceipt, onError) => client.sendFrame(command, headers, { onReceipt, onError }).end(body));
  const subscribe = (queue: string, headers: object, use: (message: any, body: Buffer) => void) =>
    client.subscribe({ destination: `/queue/${queue}`, ...headers }, (failure: unknown, message: any) => {
      if (failure) return;
      const chunks: Buffer[] = [];
      message.on('data', (chunk: Buffer) => chunks.push(chunk)).on('error', () => undefined);
      message.on('end', () => use(message, Buffer.concat(chunks)));
    });
  const close = () =>
    Promise.race([call('DISCONNECT', {}).catch(() => undefined), ended]).then(() => socket.destroy());
  return { socket, client, ended, call, subscribe, close };
}

export async function plainActiveMq(url: string): Promise<PlainClient> {
  const { socket, client, ended, call, subscribe, close } = await stompConnection(url);
  let transactions = 0;
  return {
    ended,
    close,
    send(queue, messages) {
      const transaction = `t${transactions++}`;
      const routing = { destination: `/queue/${queue}`, persistent: 'true', transaction };
      client.sendFrame('BEGIN', { transaction }).end();
      for (const { id, headers, text } of messages) {
        const all = {
          ...routing,
          'content-type': 'application/json',
          ...(id && { drover_id: id }),
          ...headers,
        };
        client.sendFrame('SEND', all).end(text);
      }
      return call('COMMIT', { transaction });
    },
    consume(queue, receive) {
      subscribe(queue, { ack: 'client-individual', 'activemq.prefetchSize': 500 }, (message, body) => {
        receive({ id: message.headers.drover_id, headers: message.headers, text: body.toString() });
        if (socket.writable) client.ack(message);
      });
      return Promise.resolve();
    },
    depth: (queue) =>
      new Promise((resolve, reject) => {
        let count = 0;
        const fail = () => reject(new Error('The connection ended'));
        socket.once('close', fail);
        const browser = subscribe(queue, { browser: 'true' }, ({ headers }) => {
          if (headers.browser !== 'end') {
            count++;
            return;
          }
          socket.off('close', fail);
          browser.unsubscribe();
          resolve(count);
        });
      }),
  };
}

import { URL } from 'node:url';
import { promisify } from 'node:util';
import stompit from 'stompit';
import { PREFETCH } from './work.js';

export async function connectStomp() {
  const { hostname, port, username, password } = new URL(process.env.ACTIVEMQ_URL);
  const client = await promisify(stompit.connect)({
    host: hostname,
    port: Number(port),
    connectHeaders: { login: username, passcode: decodeURIComponent(password) },
  });
  client.getTransportSocket().setNoDelay(true);
  // It adds a listener for each receipt that it waits for.
  return client.setMaxListeners(0);
}

/** Each body is JSON. */
export function listen(client, destination, ack, use) {
  client.subscribe({ destination, ack, 'activemq.prefetchSize': PREFETCH }, (error, message) => {
    if (error) throw error;
    message.readString('utf8', (_, text) => use(JSON.parse(text), message));
  });
}

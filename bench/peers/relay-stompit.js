// A receipt per send, all pipelined. Sends have a connection of their own, so that acknowledgements do not wait behind them.
import { connectStomp, listen } from './stomp.js';
import { change, prefix } from './work.js';

const [consumer, producer] = await Promise.all([connectStomp(), connectStomp()]);
const headers = { destination: `/queue/${prefix}out`, persistent: true, 'content-type': 'application/json' };

listen(consumer, `/queue/${prefix}in`, 'client-individual', (order, message) => {
  producer.send(headers, { onReceipt: () => consumer.ack(message) }).end(JSON.stringify(change(order)));
});

// A receipt per send, all pipelined. The broker syncs its disk once for each send of a connection, so their number tunes it.
import { connectStomp, listen } from './stomp.js';
import { change, prefix } from './work.js';

const consumer = await connectStomp();
const producers = await Promise.all(Array.from({ length: Number(process.argv[2]) }, connectStomp));
const headers = { destination: `/queue/${prefix}out`, persistent: true, 'content-type': 'application/json' };

listen(consumer, `/queue/${prefix}in`, 'client-individual', (order, message) => {
  const frame = producers[order.number % producers.length].send(headers, {
    onReceipt: () => consumer.ack(message),
  });
  frame.end(JSON.stringify(change(order)));
});

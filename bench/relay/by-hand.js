// The relay as one would write it on amqplib, with the same guarantee: persistent, and confirmed before the ack.
// With --corked it also batches its socket writes, and acknowledges once per tick.
import { Buffer } from 'node:buffer';
import { connect } from 'amqplib';

const prefix = process.env.DROVER_PREFIX;
const corked = process.argv.includes('--corked');
const connection = await connect(process.env.RABBITMQ_URL, { noDelay: true });
const channel = await connection.createConfirmChannel();

let newest;
function ackWithOthers(message) {
  // One queue confirms in order, so the newest confirmed message covers all those before it.
  if (!newest) {
    process.nextTick(() => {
      channel.ack(newest, true);
      newest = undefined;
    });
  }
  newest = message;
}

if (corked) {
  const socket = connection.connection.stream;
  const write = socket.write.bind(socket);
  socket.write = (chunk) => {
    if (!socket.writableCorked) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    return write(chunk);
  };
}

await channel.prefetch(500);
await channel.consume(`${prefix}in`, (message) => {
  const body = Buffer.from(JSON.stringify({ ...JSON.parse(message.content), status: 'seen' }));
  channel.sendToQueue(
    `${prefix}out`,
    body,
    { persistent: true, contentType: 'application/json' },
    (error) => {
      if (error) throw error;
      if (corked) ackWithOthers(message);
      else channel.ack(message);
    },
  );
});

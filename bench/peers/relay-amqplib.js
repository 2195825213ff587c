// With --corked it also batches its socket writes, and acknowledges once per tick.
import { Buffer } from 'node:buffer';
import { connect } from 'amqplib';
import { cork } from './cork.js';
import { change, PREFETCH, prefix } from './work.js';

const corked = process.argv.includes('--corked');
const connection = await connect(process.env.RABBITMQ_URL, { noDelay: true });
const channel = await connection.createConfirmChannel();
if (corked) cork(connection.connection.stream);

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

await channel.prefetch(PREFETCH);
await channel.consume(`${prefix}in`, (message) => {
  const body = Buffer.from(JSON.stringify(change(JSON.parse(message.content))));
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

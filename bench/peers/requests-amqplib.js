// echo | ask, on direct reply-to. As in Drover, nothing is persistent, a refused request is noticed, and the responder
// acknowledges after its reply's confirm. With --bare there are no confirms and no acknowledgements.
import { Buffer } from 'node:buffer';
import { connect } from 'amqplib';
import { askAll, PREFETCH, prefix } from './work.js';

const REPLY_TO = 'amq.rabbitmq.reply-to';
const bare = process.argv.includes('--bare');
const connection = await connect(process.env.RABBITMQ_URL, { noDelay: true });
const channel = await (bare ? connection.createChannel() : connection.createConfirmChannel());
const { queue } = await channel.assertQueue(`${prefix}echo`);

function send(to, body, options, confirmed) {
  const content = Buffer.from(JSON.stringify(body));
  channel.sendToQueue(to, content, { contentType: 'application/json', ...options }, (error) => {
    if (error) throw error;
    confirmed?.();
  });
}

if (process.argv[2] === 'echo') {
  const echo = (message) => {
    const { replyTo, correlationId } = message.properties;
    send(replyTo, JSON.parse(message.content), { correlationId }, () => channel.ack(message));
  };
  await channel.prefetch(PREFETCH);
  await channel.consume(queue, echo, { noAck: bare });
} else {
  const waiting = new Map();
  const receive = ({ content, properties: { correlationId } }) => {
    waiting.get(correlationId)(JSON.parse(content));
    waiting.delete(correlationId);
  };
  await channel.consume(REPLY_TO, receive, { noAck: true });
  await askAll(
    (question) =>
      new Promise((resolve) => {
        const correlationId = String(question.number);
        waiting.set(correlationId, resolve);
        send(queue, question, { replyTo: REPLY_TO, correlationId, mandatory: !bare });
      }),
  );
}

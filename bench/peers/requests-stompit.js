// echo | ask, on a temporary queue. As in Drover, nothing is persistent, a refused request is noticed, and the responder
// acknowledges after its reply's receipt. With --bare there are no receipts and no acknowledgements.
import { connectStomp, listen } from './stomp.js';
import { askAll, prefix } from './work.js';

const [REQUESTS, REPLIES] = [`/queue/${prefix}echo`, '/temp-queue/replies'];
const bare = process.argv.includes('--bare');
const client = await connectStomp();

function send(headers, body, onReceipt = () => undefined) {
  client
    .send({ ...headers, 'content-type': 'application/json' }, bare ? {} : { onReceipt })
    .end(JSON.stringify(body));
}

if (process.argv[2] === 'echo') {
  listen(client, REQUESTS, bare ? 'auto' : 'client-individual', (body, message) => {
    const { 'reply-to': destination, 'correlation-id': id } = message.headers;
    send({ destination, 'correlation-id': id }, body, () => client.ack(message));
  });
} else {
  const waiting = new Map();
  listen(client, REPLIES, 'auto', (body, { headers: { 'correlation-id': id } }) => {
    waiting.get(id)(body);
    waiting.delete(id);
  });
  await askAll(
    (question) =>
      new Promise((resolve) => {
        waiting.set(String(question.number), resolve);
        send({ destination: REQUESTS, 'reply-to': REPLIES, 'correlation-id': question.number }, question);
      }),
  );
}

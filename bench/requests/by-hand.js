// Request-reply as one would write it on stompit: not persistent, on a temporary queue, with no receipts or acks.
//   by-hand.js echo | by-hand.js ask COUNT
import { performance } from 'node:perf_hooks';
import { URL } from 'node:url';
import { promisify } from 'node:util';
import stompit from 'stompit';

const [role, count] = process.argv.slice(2);
const { hostname, port, username, password } = new URL(process.env.ACTIVEMQ_URL);
const requests = `/queue/${process.env.DROVER_PREFIX}echo`;
const client = await promisify(stompit.connect)({
  host: hostname,
  port: Number(port),
  connectHeaders: { login: username, passcode: decodeURIComponent(password) },
});
client.getTransportSocket().setNoDelay(true);

function listen(destination, use) {
  client.subscribe({ destination }, (error, message) => {
    if (error) throw error;
    message.readString('utf8', (_, text) => use(JSON.parse(text), message.headers));
  });
}

if (role === 'echo') {
  listen(requests, (body, headers) => {
    const reply = { destination: headers['reply-to'], 'correlation-id': headers['correlation-id'] };
    client.send(reply).end(JSON.stringify(body));
  });
} else {
  const times = [];
  let answered;
  listen('/temp-queue/replies', (body) => answered(body));
  for (let number = 0; number < Number(count); number++) {
    const sentAt = performance.now();
    const reply = await new Promise((resolve) => {
      answered = resolve;
      const headers = { destination: requests, 'reply-to': '/temp-queue/replies', 'correlation-id': number };
      client.send(headers).end(JSON.stringify({ number, padding: 'x'.repeat(980), sentAt }));
    });
    if (reply.number !== number) throw new Error('The wrong reply came');
    times.push(performance.now() - sentAt);
  }
  console.log(JSON.stringify(times));
}

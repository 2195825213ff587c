// A topic keeps nothing for a subscriber that is not there yet. So a stage is ready only once the broker has confirmed
// its subscription, and whoever sends after that needs no pause.
import { json, route, topic } from 'drover';
import { expect, test } from 'vitest';
import { ACTIVEMQ_URL, freshName, runOn, stompClient } from './foreign.ts';

test('what is sent over STOMP the moment that a stage is ready reaches it', async () => {
  const [name, client] = [freshName(), await stompClient()];
  const heard = client.first(`/queue/${name}-heard`);
  const listen = route('listen').from(topic(name, json())).to(`queue:${name}-heard`);

  const app = await runOn({ ACTIVEMQ_URL }, listen);
  expect(app.ready).toBe(true);
  await client.send({ destination: `/topic/VirtualTopic.${name}` }, '"first"');

  expect((await heard).body).toBe('"first"');
});

import { json, route, sse } from 'drover';
import { expect, test } from 'vitest';
import { run, serve } from '../helpers.ts';

const stations = Array.from({ length: 1000 }, (_, number) => ({
  id: `s${number}`,
  streams: number % 10 === 0,
}));

// Each station is a unit of work, so one that fails is retried, and kept, alone.
const poll = route('poll')
  .from('timer:poll?period=1h&delay=1s')
  .split(() => stations.filter(({ streams }) => !streams), { concurrency: 50 })
  .requestD('{{api}}/stations/${body.id}', { method: 'GET' })
  .to('queue:readings');

const streams = stations.filter(({ streams }) => streams).map(({ id }) => `{{api}}/stations/${id}/events`);
const listen = route('listen').from(sse(streams, json())).to('queue:readings');

function startStations(broken: string[] = []): Promise<string> {
  return serve(({ url = '' }, response) => {
    const [, , id = '', events] = url.split('/');
    if (broken.includes(id)) return response.writeHead(503).end('Under repair');
    if (events)
      return response
        .writeHead(200, { 'content-type': 'text/event-stream' })
        .write(`id: 1\ndata: {"id":"${id}"}\n\n`);
    return response.writeHead(200, { 'content-type': 'application/json' }).end(`{"id":"${id}"}`);
  });
}

test('a thousand stations are read by one process, and one that is down holds up no other', async () => {
  const t = await run([poll, listen], { api: await startStations(['s7']) });
  await t.clock.advance('1m');

  const read = async () => new Set((await t.messages('queue:readings')).map(({ body }) => body.id)).size;
  await expect.poll(read, { timeout: 20_000 }).toBe(999);
  const [kept, ...others] = await t.messages('queue:poll.dead');
  expect([kept?.body.id, others]).toEqual(['s7', []]);
  expect(kept?.headers.drover_error).toMatch(/stations\/s7 answered 503 Service Unavailable: Under repair/);
});

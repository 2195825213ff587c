import { httpServer, json, Reject, route, service } from 'drover';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { run } from '../helpers.ts';

const Job = json(z.object({ number: z.int() }));
const squares = service('squares', { request: Job, reply: json<{ square: number }>() });

// Any number of replicas.
const spoke = route('spoke')
  .from(squares)
  .map(({ body: { number } }) => {
    if (number < 0) throw new Reject('Only from zero up');
    return { square: number ** 2 };
  });

const hub = route('hub')
  .from(httpServer('http://:8080/squares', { method: 'POST', request: Job }))
  .request(squares);

// The caller gets 202 and an id once the broker has the job. The result waits in Redis, for any replica to hand over.
const jobs = route('jobs')
  .from(httpServer('http://:8080/jobs', { later: true, timeout: '1h', request: Job }))
  .request(squares, { timeout: '1h' });

const post = (url: string, body: string) => fetch(url, { method: 'POST', body });

test('each caller gets its own answer', async () => {
  const url = await (await run([hub, spoke])).urlOf('hub');
  const numbers = Array.from({ length: 50 }, (_, number) => number);
  const answers = await Promise.all(
    numbers.map(async (number) => (await post(url, `{"number":${number}}`)).json()),
  );

  expect(answers).toEqual(numbers.map((number) => ({ square: number ** 2 })));
});

test('a long job gets 202, waits out a time with no worker, and has its result later', async () => {
  const t = await run([jobs, spoke]);
  await t.stopRoute('spoke');
  const accepted = await post(await t.urlOf('jobs'), '{"number":12}');
  const result = new URL(accepted.headers.get('location') ?? '', accepted.url);
  expect([accepted.status, (await fetch(result)).status]).toEqual([202, 202]);

  await t.startRoute('spoke');
  await t.idle();
  expect(await (await fetch(result)).json()).toEqual({ square: 144 });
});

test('a caller is told what is wrong, and a job that fails is kept', async () => {
  const t = await run([hub, jobs, spoke]);
  const outcome = async (response: Response) => [
    response.status,
    ((await response.json()) as { error: string }).error,
  ];
  const url = await t.urlOf('hub');
  expect(await outcome(await post(url, '{"number":'))).toEqual([400, 'The body is not valid JSON']);
  expect(await outcome(await post(url, '{"number":-1}'))).toEqual([422, 'Only from zero up']);

  const accepted = await post(await t.urlOf('jobs'), '{"number":-2}');
  await t.idle();
  expect(await outcome(await fetch(new URL(accepted.headers.get('location') ?? '', url)))).toEqual([
    422,
    'Only from zero up',
  ]);
  expect(
    (await t.messages('queue:jobs.dead')).map(({ body }) => Buffer.from(body as never).toString()),
  ).toEqual(['{"number":-2}']);
});

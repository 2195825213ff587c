import { HttpError, route } from 'drover';
import { expect, test } from 'vitest';
import { closed, run, serve } from '../helpers.ts';

const notify = route('notify')
  .from('queue:events')
  .onError(
    HttpError,
    (b, error) =>
      b
        .log('CALL_FAILED ${exception.message}', { level: 'error' })
        .setHeader('status', (message) => error(message).status ?? 'no answer')
        .to('queue:errors'),
    { retry: { attempts: 3 }, handled: true, useOriginalMessage: true },
  )
  .to('{{hook}}');

test.each([
  [500, 3, () => serve((_, response) => response.writeHead(500).end())],
  [404, 1, () => serve((_, response) => response.writeHead(404).end())],
  ['no answer', 3, async () => `http://${await closed()}/`],
])('%s reaches the handler, after %i tries', async (status, tries, startHook) => {
  const t = await run([notify], { hook: await startHook() });
  t.spy('{{hook}}').expectCount(tries);
  t.expectLog({ level: 'error', msg: /^CALL_FAILED POST http/ }, { count: 1 });
  await t.send('queue:events', { event: 1 });
  await t.clock.advance('1m');

  await t.assertSatisfied();
  expect(await t.messages('queue:errors')).toMatchObject([{ body: { event: 1 }, headers: { status } }]);
});

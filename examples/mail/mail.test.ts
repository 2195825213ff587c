import { route, template } from 'drover';
import { expect, test } from 'vitest';
import { run } from '../helpers.ts';

const shipped = template('shipped.${header.language}.html', {
  folder: new URL('templates', import.meta.url),
  fallback: 'shipped.en.html',
});

const write = route('write').from('queue:shipments').marshal(shipped).to('queue:mails');

test("a mail is in its reader's language, and what the reader typed stays text", async () => {
  const t = await run([write]);
  await t.send('queue:shipments', { name: 'Zoë <3', order: 7 }, { headers: { language: 'de' } });
  await t.send('queue:shipments', { name: 'Aki', order: 8 }, { headers: { language: 'fi' } });
  await t.idle();

  expect((await t.messages<string>('queue:mails')).map(({ body }) => body).sort()).toEqual([
    '<p>Hallo Zoë &lt;3, die Bestellung 7 ist unterwegs.</p>\n',
    '<p>Hello Aki, order 8 is on its way.</p>\n',
  ]);
});

test('no mail goes out with a gap in it', async () => {
  const t = await run([write]);
  await t.send('queue:shipments', { name: 'Aki' });
  await t.idle();

  const [kept] = await t.messages('queue:shipments.dead');
  expect(kept?.body).toEqual({ name: 'Aki' });
  expect(kept?.headers.drover_error).toContain('undefined variable: body.order');
});

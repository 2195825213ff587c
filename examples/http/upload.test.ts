import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { file, httpServer, route, type UploadedFile } from 'drover';
import { expect, test } from 'vitest';
import { filesIn, folderWith, run, unwritable } from '../helpers.ts';

const store = file<UploadedFile>('{{store}}', { name: ({ body }) => body.name });

const photos = route('photos')
  .from(
    httpServer('http://:8080/photos', {
      method: 'POST',
      as: 'form',
      maxSize: '50MB',
      cors: ['https://app.example'],
    }),
  )
  .split(
    ({ body }) => body.files,
    (each) => each.request(store),
    {
      merge: ({ body }, written) => ({ album: body.fields.album, stored: written.map((each) => each?.name) }),
    },
  );

const PHOTO = randomBytes(300_000);

function upload(url: string): Promise<Response> {
  const body = new FormData();
  body.append('photo', new Blob([PHOTO]), 'Grüße.jpg');
  body.append('album', new Blob(['{"title":"Summer"}'], { type: 'application/json' }));
  return fetch(url, { method: 'POST', body, headers: { origin: 'https://app.example' } });
}

test("only the file's bytes are stored, and the JSON field is read", async () => {
  const folder = folderWith();
  const response = await upload(await (await run([photos], { store: folder })).urlOf('photos'));

  expect(await response.json()).toEqual({ album: { title: 'Summer' }, stored: ['Grüße.jpg'] });
  expect(response.headers.get('access-control-allow-origin')).toBe('https://app.example');
  expect(filesIn(folder)).toEqual(['Grüße.jpg']);
  expect(readFileSync(join(folder, 'Grüße.jpg')).equals(PHOTO)).toBe(true);
});

test('a file that cannot be stored is an error for its sender, with the cause in the log', async () => {
  const t = await run([photos], { store: unwritable() });
  t.expectLog({ level: 'warn', msg: /Cannot write in/ });
  const response = await upload(await t.urlOf('photos'));

  expect([response.status, await response.json()]).toMatchObject([500, { error: 'It could not be done' }]);
  await t.assertSatisfied();
});

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { file, route, zip } from 'drover';
import { expect, test } from 'vitest';
import { filesIn, folderWith, run, unwritable } from '../helpers.ts';

const pack = route('pack')
  .from('file:{{inbox}}', { include: '*.csv', batch: true, after: 'delete' })
  .marshal(zip({ password: '{{password}}' }))
  .to(file('{{out}}', { name: 'reports.zip' }));

// A callback gives each message its own password.
const unpack = route('unpack')
  .from<Uint8Array>('queue:archives')
  .unmarshal(zip({ password: ({ headers }) => headers.password }))
  .map(async ({ body }) => {
    const texts: [string, string][] = [];
    for (const entry of body) texts.push([entry.name, await entry.text()]);
    return texts;
  });

const FILES = { 'a.csv': 'a\n1\n', 'b.csv': 'b\n2\n', 'notes.txt': 'not this one' };

test('all the CSV files of one poll become one encrypted archive', async () => {
  const [inbox, out] = [folderWith(FILES), folderWith()];
  const t = await run([pack, unpack], { inbox, out, password: 'secret' });
  await t.clock.advance('2s');

  expect([filesIn(inbox), filesIn(out)]).toEqual([['notes.txt'], ['reports.zip']]);
  expect(readdirSync(join(out, '.drover/written')).filter((name) => name.includes('.'))).toEqual([]);
  const open = (password: string) =>
    t.request('queue:archives', readFileSync(join(out, 'reports.zip')), { headers: { password } });
  expect(await open('secret')).toEqual([
    ['a.csv', 'a\n1\n'],
    ['b.csv', 'b\n2\n'],
  ]);
  await expect(open('guess')).rejects.toThrow('The zip entry "a.csv" has another password');
});

test('the files are kept when the archive cannot be written', async () => {
  const [inbox, out] = [folderWith(FILES), unwritable()];
  const t = await run([pack], { inbox, out, password: 'secret' });
  t.deadLetters(pack).expectCount(1);
  await t.clock.advance('1m');
  await t.assertSatisfied();

  expect(filesIn(join(inbox, 'failed'))).toEqual(['a.csv', 'a.csv.error.txt', 'b.csv', 'b.csv.error.txt']);
  expect(readFileSync(join(inbox, 'failed/a.csv.error.txt'), 'utf8')).toContain(`Cannot write in ${out}`);
});

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { file, lines, route } from 'drover';
import { expect, test } from 'vitest';
import { filesIn, folderWith, run } from '../helpers.ts';

// The lines are a stream from end to end, so a file of any size is one append: all of it, once, or nothing.
const shout = route('shout')
  .from('file:{{inbox}}', { concurrency: 1 })
  .unmarshal(lines())
  .map(async function* ({ body }) {
    for await (const line of body) yield line.toUpperCase();
  })
  .to(file('{{out}}', lines(), { name: 'all.txt', ifExists: 'append' }));

test('each line is changed, and appended to another file', async () => {
  const [inbox, out] = [
    folderWith({ '1.txt': 'one\r\ntwo', '2.txt': 'three\n' }),
    folderWith({ 'all.txt': 'ZERO\n' }),
  ];
  const t = await run([shout], { inbox, out });
  await t.clock.advance('3s');

  expect(readFileSync(join(out, 'all.txt'), 'utf8')).toBe('ZERO\nONE\nTWO\nTHREE\n');
});

test('a file that breaks half way adds nothing, and is kept', async () => {
  const broken = Buffer.concat([
    Buffer.from('fine\n'.repeat(50_000)),
    Buffer.from([0xcf, 0xf0, 0xe8, 0xe2, 0xe5, 0xf2]),
  ]);
  const [inbox, out] = [folderWith({ 'bad.txt': broken }), folderWith({ 'all.txt': 'ZERO\n' })];
  const t = await run([shout], { inbox, out });
  t.deadLetters(shout).expectCount(1);
  await t.clock.advance('3s');
  await t.assertSatisfied();

  expect(readFileSync(join(out, 'all.txt'), 'utf8')).toBe('ZERO\n');
  expect(filesIn(inbox)).toEqual(['failed/bad.txt', 'failed/bad.txt.error.txt']);
  expect(readFileSync(join(inbox, 'failed/bad.txt.error.txt'), 'utf8')).toContain(
    'Line 50001 is neither UTF-8 nor Windows-1252',
  );
});

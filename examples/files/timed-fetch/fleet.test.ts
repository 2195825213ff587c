import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startFleet } from 'drover';
import { expect, onTestFinished, test } from 'vitest';
import { filesIn, folderWith } from '../../helpers.ts';
import rates from './fleet.ts';

/** With the profile's own rhythm and target, and a folder of the test's. */
async function start(folder: string, profile?: string) {
  const lines: string[] = [];
  const note = (...args: unknown[]) => void lines.push(JSON.stringify(args));
  const log = { debug: note, info: note, warn: note, error: note, child: () => log };
  const settings = { source: `file:${folder}?settle=0`, every: '20ms' };
  const app = await startFleet(rates, {
    broker: 'memory',
    settingsFolder: import.meta.dirname,
    profile,
    settings,
    log,
  });
  onTestFinished(() => app.stop());
  return lines;
}

test.each([
  [undefined, true],
  ['production', false],
])('a tick fetches the file that waits, for the target of the profile %s', async (profile, isLogged) => {
  const folder = folderWith({ 'today.json': '{"EUR":1.08}' });
  const lines = await start(folder, profile);

  await expect.poll(() => filesIn(folder), { timeout: 20_000 }).toEqual(['done/today.json']);
  expect(lines.join().includes('1.08')).toBe(isLogged);
});

test('a broken file is put aside, with the reason', async () => {
  const folder = folderWith({ 'today.json': '{\n"EUR": 1,08}' });
  await start(folder);

  await expect
    .poll(() => filesIn(folder), { timeout: 20_000 })
    .toEqual(['failed/today.json', 'failed/today.json.error.txt']);
  expect(readFileSync(join(folder, 'failed/today.json.error.txt'), 'utf8')).toMatch(
    /not valid JSON on line 2/,
  );
});

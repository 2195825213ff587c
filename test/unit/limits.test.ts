import { readFileSync } from 'node:fs';
import { csv, ndjson, xml } from 'drover';
import { expect, it } from 'vitest';
import { toMilliseconds } from '../../shared/core/duration.ts';
import { limits, loadLimits, variableOf } from '../../shared/core/limits.ts';
import { sizeOption } from '../../shared/core/options.ts';
import { whole } from '../../shared/formats/content.ts';
import { codecOf, collect } from '../support/basics.ts';
import { setLimits } from '../support/limits.ts';

it("has the defaults of the manual's table", () => {
  const rows = readFileSync(new URL('../../docs/limits.md', import.meta.url), 'utf8').matchAll(
    /\| `(DROVER_MAX_\w+)` +\| (\S+)/g,
  );
  const valueOf = (text = '') =>
    sizeOption().safeParse(text.replaceAll(',', '')).data ?? toMilliseconds(text);
  expect(Object.fromEntries([...rows].map(([, variable, text]) => [variable, valueOf(text)]))).toEqual(
    Object.fromEntries(Object.entries(limits).map(([name, value]) => [variableOf(name as never), value])),
  );
});

it('names every variable that is wrong, and then changes no limit', () => {
  const env = { DROVER_MAX_HEADERS: '5', DROVER_MAX_NESTING: '501', DROVER_MAX_BLOCKED_TIME: 'soon' };
  expect(() => loadLimits(env)).toThrow(
    /^DROVER_MAX_NESTING must be .* to 500; DROVER_MAX_BLOCKED_TIME must be a duration/,
  );
  expect(limits.headers).toBe(900);
});

it('stops reading a stream at the size of a body', async () => {
  setLimits({ BODY_SIZE: '1KB' });
  let read = 0;
  async function* endless() {
    for (;;) yield await Promise.resolve(Buffer.alloc(100, read++));
  }
  await expect(whole(endless())).rejects.toThrow('over 1KB, the limit of DROVER_MAX_BODY_SIZE');
  expect(read).toBe(11);
});

it('reads deeper XML once the limit is raised', async () => {
  const { decode } = await codecOf(xml());
  const deep = Buffer.from('<a>'.repeat(300) + '</a>'.repeat(300));
  await expect(decode(deep)).rejects.toThrow('the limit of DROVER_MAX_NESTING');
  setLimits({ NESTING: 400 });
  expect(await decode(deep)).toHaveProperty('a.a.a');
});

it('reads a longer CSV row once the limit is raised', async () => {
  const content = Buffer.from(`a,b\n1,${'x'.repeat(2_000_000)}\n2,y\n`);
  const read = async (options: object) => collect<any>(await (await codecOf(csv(options))).decode(content));
  await expect(read({})).rejects.toThrow('Line 2 is over 1MB, the limit of maxRow');
  expect((await read({ maxRow: '2MB' })).map(({ b }) => b.length)).toEqual([2_000_000, 1]);
});

it('gives JSON that is too deep the same code in a line of NDJSON', async () => {
  const lines = (await codecOf(ndjson())).decode(Buffer.from(`1\n${'['.repeat(201)}${']'.repeat(201)}`));
  await expect(collect(lines as AsyncIterable<unknown>)).rejects.toMatchObject({
    code: 'DROVER_TOO_LARGE',
    message: expect.stringMatching(/^Line 2: /),
  });
});

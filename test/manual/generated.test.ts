import { format, resolveConfig } from 'prettier';
import { expect, it } from 'vitest';
import { ADVICE, adviceFor } from '../../shared/core/error-codes.ts';
import { OPTION_TABLES } from './option-tables.ts';
import { filesOf, PAGES } from './pages.ts';

const TABLES: Record<string, string[][]> = {
  ...OPTION_TABLES,
  'error codes': [
    ['Code', 'What to do'],
    ...Object.entries(ADVICE).map(([code, advice]) => [`\`${code}\``, advice]),
  ],
};

const GENERATED = /^<!-- generated: (.+) -->$[^]*?^<!-- end -->$/gm;
const pages = PAGES.filter(({ text }) => text.match(GENERATED));

function markdownOf([head = [], ...rows]: string[][]): string {
  return [head, head.map(() => '-'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

it.each(pages)('$name has its tables as the source gives them', async ({ path, text }) => {
  const filled = text.replace(
    GENERATED,
    (_, name: string) => `<!-- generated: ${name} -->\n\n${markdownOf(TABLES[name]!)}\n\n<!-- end -->`,
  );
  await expect(await format(filled, { ...(await resolveConfig(path)), filepath: path })).toMatchFileSnapshot(
    path,
  );
});

it('shows each table once', () => {
  const shown = pages.flatMap(({ text }) => [...text.matchAll(GENERATED)].map(([, name]) => name));
  expect(shown.sort()).toEqual(Object.keys(TABLES).sort());
});

it('has advice for each code that the source raises, and for no other', () => {
  const source = filesOf('shared/*.ts', 'cli/*.ts', ':!shared/core/error-codes.ts')
    .map(({ text }) => text)
    .join('\n');
  const variables = [
    'DROVER_BROKER',
    'DROVER_PREFIX',
    'DROVER_SUPERVISED',
    'DROVER_UI_TOKEN',
    'DROVER_WATCHED',
  ];
  const quoted = [...source.matchAll(/(?<!env\()'(DROVER_(?!MAX_)[A-Z_]+)'/g)].map(([, code]) => code!);
  const raised = [...new Set(quoted)].filter((code) => !variables.includes(code));
  expect([...raised, 'DROVER_HTTP_nnn', 'DROVER_SQL_nnnnn'].sort()).toEqual(Object.keys(ADVICE).sort());
  expect(['DROVER_HTTP_404', 'DROVER_SQL_P0001', 'ENOENT', 'constructor'].map(adviceFor)).toEqual([
    ADVICE.DROVER_HTTP_nnn,
    ADVICE.DROVER_SQL_nnnnn,
    undefined,
    undefined,
  ]);
});

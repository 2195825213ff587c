import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { filesOf, PAGES } from './pages.ts';

const prose = (text: string) => text.replace(/^```[^]*?^```/gm, '');

const anchorsOf = (text: string) =>
  [...prose(text).matchAll(/^#+ (.+)/gm)].map(([, heading]) =>
    heading!
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

function linksOf({ path, text }: { path: string; text: string }) {
  const links = [
    ...prose(text)
      .replace(/`[^`\n]*`/g, '')
      .matchAll(/\]\(([^)\s]+)\)/g),
  ].map(([, link]) => link!);
  return links
    .filter((link) => !/^https?:/.test(link))
    .map((link) => {
      const [file, anchor] = link.split('#');
      return { link, anchor, target: file ? join(dirname(path), file) : path };
    });
}

const linkedFrom = (name: string) =>
  linksOf(PAGES.find((page) => page.name === name)!).map(({ target }) => target);

it.each(PAGES)('$name links only to files and headings that exist', (page) => {
  const broken = linksOf(page).filter(({ target, anchor }) => {
    const headings = anchorsOf(PAGES.find(({ path }) => path === target)?.text ?? '');
    return !existsSync(target) || (anchor !== undefined && !headings.includes(anchor));
  });
  expect(broken.map(({ link }) => link)).toEqual([]);
});

it('lists every page in the README', () => {
  const listed = linkedFrom('README.md');
  expect(
    filesOf('docs/*.md')
      .filter(({ path }) => !listed.includes(path))
      .map(({ name }) => name),
  ).toEqual([]);
});

it('lists every example in its index', () => {
  const listed = linkedFrom('examples/README.md');
  const isListed = ({ path }: { path: string }) => listed.includes(path) || listed.includes(dirname(path));
  expect(
    filesOf('examples/*.test.?s')
      .filter((file) => !isListed(file))
      .map(({ name }) => name),
  ).toEqual([]);
});

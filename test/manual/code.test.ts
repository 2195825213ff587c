// Each block of TypeScript in the manual compiles against the built package. The tutorial's blocks are run too, apart.
import { join } from 'node:path';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { ENTRIES, USERS_OPTIONS } from './declarations.ts';
import { blocksOf, PAGES } from './pages.ts';

const MODULES = [...Object.values(ENTRIES), join(import.meta.dirname, 'given.ts')];
const options = { ...USERS_OPTIONS, skipLibCheck: true };

const blocks = PAGES.filter(({ name }) => name !== 'docs/tutorial.md').flatMap(({ name, text }) =>
  blocksOf(text, 'ts').map(({ code, line }) => ({ where: `${name}:${line}`, code })),
);
const wrong = { where: 'a wrong block', code: "route('a').from(lines).to(priced);" };

const known = ts.createProgram(MODULES, options);
const namesIn = (file: string) =>
  known
    .getTypeChecker()
    .getExportsOfModule(known.getTypeChecker().getSymbolAtLocation(known.getSourceFile(file)!)!)
    .map(({ name }) => name);

/** A block that begins with a step goes on from a route. One with no import may use any export, and all that is given. */
function moduleOf(code: string): string {
  const whole = code.startsWith('.') ? `route('example').from(lines)\n${code}` : code;
  const taken = new Set([
    ...[...whole.matchAll(/^(?:export )?const (\w+)/gm)].map(([, name]) => name),
    ...[...whole.matchAll(/^import \{(.+)\}/gm)].flatMap(([, names]) => names!.match(/\w+/g)),
  ]);
  const imports = MODULES.toReversed().map((file) => {
    const names = namesIn(file).filter((name) => !taken.has(name) && taken.add(name));
    return `import { ${names.join(', ')} } from ${JSON.stringify(file.replace('.d.ts', '.js'))};`;
  });
  return [whole, ...imports].join('\n');
}

const pathOf = (where: string) => join(import.meta.dirname, `${where.replace(/\W/g, '-')}.ts`);
const sources = new Map([...blocks, wrong].map(({ where, code }) => [pathOf(where), moduleOf(code)]));
const host = ts.createCompilerHost(options);
host.readFile = (path) => sources.get(path) ?? ts.sys.readFile(path);
const program = ts.createProgram([...sources.keys()], options, host);

function faultsOf({ where }: { where: string }): string {
  const file = program.getSourceFile(pathOf(where));
  return ts.formatDiagnostics(
    [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)],
    host,
  );
}

it.each(blocks)('$where compiles', (block) => {
  expect(faultsOf(block)).toBe('');
});

it('finds a fault in a block that has one', () => {
  expect(faultsOf(wrong)).toContain('the body does not fit');
});

// A change to what users program against shows as a change to a file in api/.
import { join } from 'node:path';
import type { Command } from 'commander';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { makeProgram } from '../../cli/program.ts';
import {
  checker,
  choicesOf,
  commentOf,
  ENTRIES,
  exportsOf,
  isOwn,
  isPrivate,
  optionsOf,
  program,
  resolved,
  surface,
} from './declarations.ts';
import { ROOT } from './pages.ts';

const printer = ts.createPrinter({ removeComments: true });

function textOf(symbol: ts.Symbol): string {
  const choices = choicesOf(symbol);
  if (choices) return [`type ${symbol.name} =`, ...choices].join('\n    | ');
  const options = optionsOf(symbol)?.map((option) => {
    const type = checker.typeToString(
      checker.getTypeOfSymbol(option),
      undefined,
      ts.TypeFormatFlags.NoTruncation | ts.TypeFormatFlags.UseAliasDefinedOutsideCurrentScope,
    );
    return `    ${option.name}${option.flags & ts.SymbolFlags.Optional ? '?' : ''}: ${type};\n`;
  });
  if (options) return `options ${symbol.name} {\n${options.sort().join('')}}`;
  return symbol
    .declarations!.map((node) => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()))
    .join('\n')
    .replace(/^(export )?(declare )?/gm, '')
    .replace(/^ +(private (?!constructor)|#private).*\n/gm, '')
    .replace(/import\("[^"]+"\)\./g, '');
}

const listed = (symbols: Iterable<ts.Symbol>) =>
  [...symbols]
    .map((symbol) => [symbol.name, textOf(symbol)])
    .sort()
    .map(([, text]) => text)
    .join('\n\n');

it('has the API that api/types.txt records', async () => {
  const others = surface();
  const parts = Object.entries(ENTRIES).map(([name, file]) => {
    const exported = exportsOf(file).map(resolved);
    for (const symbol of exported) others.delete(symbol);
    return `# Exported by '${name}'\n\n${listed(exported)}\n`;
  });
  parts.push(`# Mentioned by those. Their shapes are public, and their names are not\n\n${listed(others)}\n`);
  await expect(parts.join('\n')).toMatchFileSnapshot(join(ROOT, 'api/types.txt'));
});

function usageOf(command: Command, above: string[] = []): string[] {
  const path = [...above, command.name()];
  const given = command.registeredArguments.map((each) =>
    [each.required ? '<' : '[', each.name(), each.variadic ? '...' : '', each.required ? '>' : ']'].join(''),
  );
  const flags = command.options.map(({ flags, argChoices, defaultValue, envVar, mandatory }) =>
    [
      `  ${flags}`,
      mandatory && 'required',
      argChoices && `one of ${argChoices.join('|')}`,
      defaultValue !== undefined && `default ${JSON.stringify(defaultValue)}`,
      envVar && `or ${envVar}`,
    ]
      .filter(Boolean)
      .join(', '),
  );
  return [
    [[...path, ...given].join(' '), ...flags.sort()].join('\n'),
    ...command.commands.flatMap((each) => usageOf(each, path)),
  ];
}

it('has the verbs and flags that api/cli.txt records', async () => {
  await expect(`${usageOf(makeProgram()).join('\n\n')}\n`).toMatchFileSnapshot(join(ROOT, 'api/cli.txt'));
});

it('has a comment on every export, method and option', () => {
  const lacking = Object.values(ENTRIES)
    .flatMap(exportsOf)
    .filter((symbol) => !commentOf(resolved(symbol)))
    .map(({ name }) => name);
  for (const symbol of surface()) {
    const isClass = symbol.flags & ts.SymbolFlags.Class;
    const methods = (isClass ? [...symbol.members!.values()] : []).filter(
      ({ flags, declarations }) =>
        flags & (ts.SymbolFlags.Method | ts.SymbolFlags.Accessor) && !isPrivate(declarations![0]!),
    );
    for (const member of optionsOf(symbol) ?? methods)
      if (!commentOf(member) && !member.name.startsWith('__')) lacking.push(`${symbol.name}.${member.name}`);
  }
  expect(lacking).toEqual([]);
});

it('has declarations that compile, with no any', () => {
  const files = program.getSourceFiles().filter(isOwn);
  const faults = files.flatMap((file) => program.getSemanticDiagnostics(file));
  expect(ts.formatDiagnostics(faults, ts.createCompilerHost({}))).toBe('');
  expect(
    [...surface()].filter((symbol) => /[:<|,=] ?any\b/.test(textOf(symbol))).map(({ name }) => name),
  ).toEqual([]);
});

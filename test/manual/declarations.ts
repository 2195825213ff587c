// Reads the built package's types, as a user's compiler does.
import { join } from 'node:path';
import ts from 'typescript';
import { ROOT } from './pages.ts';

export const ENTRIES = {
  drover: join(ROOT, 'dist/shared/index.d.ts'),
  'drover/testing': join(ROOT, 'dist/shared/testing/index.d.ts'),
};

export const USERS_OPTIONS: ts.CompilerOptions = {
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  module: ts.ModuleKind.NodeNext,
  types: ['node'],
  strict: true,
  noEmit: true,
  allowImportingTsExtensions: true,
  paths: Object.fromEntries(Object.entries(ENTRIES).map(([name, file]) => [name, [file]])),
};

export const program = ts.createProgram(Object.values(ENTRIES), USERS_OPTIONS);
export const checker = program.getTypeChecker();

export const resolved = (symbol: ts.Symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;

export const exportsOf = (file: string) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!);

export const commentOf = (symbol: ts.Symbol) =>
  ts.displayPartsToString(symbol.getDocumentationComment(checker));

export const isOwn = (node: ts.Node) => node.getSourceFile().fileName.startsWith(join(ROOT, 'dist'));

export const isPrivate = (node: ts.Node) =>
  (ts.getCombinedModifierFlags(node as ts.Declaration) & ts.ModifierFlags.Private) !== 0;

/** What a user may pass for a zod object. Undefined for any other symbol. */
export function optionsOf(symbol: ts.Symbol): ts.Symbol[] | undefined {
  const type = checker.getTypeOfSymbol(symbol);
  if (!(symbol.flags & ts.SymbolFlags.Variable) || !type.getProperty('shape')) return undefined;
  return checker.getTypeOfSymbol(type.getProperty('_input')!).getProperties();
}

/** The members of a type that is a choice of texts, however it was derived. */
export function choicesOf(symbol: ts.Symbol): string[] | undefined {
  const type = symbol.flags & ts.SymbolFlags.TypeAlias ? checker.getDeclaredTypeOfSymbol(symbol) : undefined;
  if (!type?.isUnion() || !type.types.every(({ flags }) => flags & ts.TypeFlags.StringLike)) return undefined;
  return type.types.map((each) => checker.typeToString(each)).sort();
}

/** The exports, and every type of the package that they mention. */
export function surface(): Set<ts.Symbol> {
  const found = new Set(Object.values(ENTRIES).flatMap(exportsOf).map(resolved));
  function follow(node: ts.Node) {
    const named = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    const symbol = named && resolved(named);
    const [declaration] = (symbol && symbol.declarations) || [];
    const atTop =
      declaration &&
      (ts.isVariableDeclaration(declaration) ||
        (!ts.isSourceFile(declaration) && ts.isSourceFile(declaration.parent)));
    if (symbol && atTop && isOwn(declaration)) found.add(symbol);
    ts.forEachChild(node, follow);
  }
  for (const symbol of found) if (!choicesOf(symbol)) symbol.declarations?.forEach(follow);
  return found;
}

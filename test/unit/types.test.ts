import { join } from 'node:path';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { ROOT } from '../support/cli.ts';

const FILES = ['routes', 'patterns'].map((name) => join(ROOT, `test/fixtures/typed-${name}.ts`));
const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.json'), (path) => ts.sys.readFile(path));
const program = ts.createProgram(FILES, ts.parseJsonConfigFileContent(config, ts.sys, ROOT).options);

/** Each line that must not compile ends with `// error:` and a piece of what the compiler must say. */
it.each(FILES)('infers body types, and says readably what does not fit (%#)', (file) => {
  const source = program.getSourceFile(file)!;

  const expected = source.text.split('\n').flatMap((text, line) => {
    const piece = /\/\/ error: (.*)/.exec(text)?.[1];
    return piece ? [{ line: line + 1, message: expect.stringContaining(piece) }] : [];
  });
  const actual = program.getSemanticDiagnostics(source).map(({ start = 0, messageText }) => ({
    line: source.getLineAndCharacterOfPosition(start).line + 1,
    message: ts.flattenDiagnosticMessageText(messageText, '\n'),
  }));
  expect(expected.length).toBeGreaterThan(0);
  expect(actual).toEqual(expected);
});

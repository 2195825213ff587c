import ts from 'typescript';

/** Writes the package's .d.ts files, in which each option keeps its comment for editors to show. */
export function emitDeclarations(project) {
  const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: (fault) => fail([fault]) };
  const { fileNames, options } = ts.getParsedCommandLineOfConfigFile(project, {}, host);
  const program = ts.createProgram(fileNames, options);
  const afterDeclarations = [(context) => (file) => commentOptions(file, program.getTypeChecker(), context)];
  const { diagnostics } = program.emit(undefined, undefined, undefined, true, { afterDeclarations });
  if (diagnostics.length > 0) fail(diagnostics);
}

function fail(diagnostics) {
  throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost({})));
}

/** TypeScript writes a zod schema's shape without the comments that its fields had. */
function commentOptions(file, checker, context) {
  function visit(node) {
    if (!ts.isVariableDeclaration(node)) return ts.visitEachChild(node, visit, context);
    const members = node.type?.typeArguments?.[0]?.members ?? [];
    const shape = checker.getTypeAtLocation(ts.getOriginalNode(node)).getProperty('shape');
    for (const member of shape ? members : []) {
      const field = checker.getTypeOfSymbol(shape).getProperty(member.name.text ?? member.name.escapedText);
      const comment = ts.displayPartsToString(field.getDocumentationComment(checker));
      if (comment)
        ts.addSyntheticLeadingComment(member, ts.SyntaxKind.MultiLineCommentTrivia, `* ${comment} `, true);
    }
    return node;
  }
  return ts.visitEachChild(file, visit, context);
}

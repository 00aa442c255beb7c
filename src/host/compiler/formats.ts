// Decides which files become CommonJS and which ES modules. Where `tsc && node` can run a program, its choice holds.
import ts from "typescript-js";
import { type ModuleFormat, TYPESCRIPT_FILE } from "../../runtime/loading/compiled.ts";
import { type Imports, specifierOf } from "./imports.ts";
import { manifestFor } from "./packages.ts";
import { isNodeModuleKind } from "./tsconfig.ts";

/** The format for all files that could have either, if the entry cannot be loaded in the configured one. */
export function formatNeededBy(entry: ts.SourceFile, program: ts.Program, imports: Imports): ModuleFormat | undefined {
  // JavaScript is loaded as it stands, so the TypeScript that it loads has to suit it.
  if (!TYPESCRIPT_FILE.test(entry.fileName)) return entry.statements.some(isModuleSyntax) ? "module" : "commonjs";
  const reached = new Set([entry]);
  for (const file of reached) {
    if (TYPESCRIPT_FILE.test(file.fileName) && !/\.[cm]ts$/.test(file.fileName) && needsModule(file)) return "module";
    for (const statement of file.statements) {
      const specifier = isTypeOnly(statement) ? undefined : specifierOf(statement)?.text;
      if (specifier === undefined) continue;
      if (imports.isForImportOnly(specifier, file.fileName)) return "module";
      const path = imports.ownFile(specifier, file.fileName);
      const imported = path && program.getSourceFile(path);
      if (imported) reached.add(imported);
    }
  }
  return undefined;
}

export function formatOf(file: ts.SourceFile, kind: ts.ModuleKind, needed: ModuleFormat | undefined): ModuleFormat {
  if (/\.c[jt]s$/.test(file.fileName)) return "commonjs";
  if (/\.m[jt]s$/.test(file.fileName) || needsModule(file)) return "module";
  if (assignsExports(file)) return "commonjs";
  if (needed) return needed;
  const isConfiguredAsModule = kind >= ts.ModuleKind.ES2015 && !isNodeModuleKind(kind);
  return isConfiguredAsModule || manifestFor(file.fileName).type === "module" ? "module" : "commonjs";
}

export function isModuleSyntax(statement: ts.Statement): boolean {
  if (ts.isImportDeclaration(statement) || ts.isExportDeclaration(statement)) return true;
  if (ts.isExportAssignment(statement)) return !statement.isExportEquals;
  const modifiers = ts.canHaveModifiers(statement) ? ts.getModifiers(statement) : undefined;
  return !!modifiers?.some(({ kind }) => kind === ts.SyntaxKind.ExportKeyword);
}

function isTypeOnly(statement: ts.Statement): boolean {
  if (ts.isExportDeclaration(statement)) return statement.isTypeOnly;
  return ts.isImportDeclaration(statement) && statement.importClause?.phaseModifier === ts.SyntaxKind.TypeKeyword;
}

/** Whether it has `export =`, `module.exports =` or `exports.name =` at the top. */
function assignsExports({ statements }: ts.SourceFile): boolean {
  return statements.some((statement) => {
    if (ts.isExportAssignment(statement)) return statement.isExportEquals;
    if (!ts.isExpressionStatement(statement) || !ts.isBinaryExpression(statement.expression)) return false;
    let target = statement.expression.left;
    while (ts.isPropertyAccessExpression(target)) target = target.expression;
    return target !== statement.expression.left && ts.isIdentifier(target) && /^(module|exports)$/.test(target.text);
  });
}

/** Whether it has `import.meta`, a top-level `await`, or an import of a type other than JSON. */
function needsModule(file: ts.SourceFile): boolean {
  const search = (node: ts.Node, isAtTop: boolean): boolean => {
    if (ts.isMetaProperty(node)) return node.keywordToken === ts.SyntaxKind.ImportKeyword;
    if (ts.isImportAttribute(node))
      return node.name.text === "type" && ts.isStringLiteral(node.value) && node.value.text !== "json";
    const awaits =
      ts.isAwaitExpression(node) ||
      (ts.isForOfStatement(node) && !!node.awaitModifier) ||
      (ts.isVariableDeclarationList(node) && (node.flags & ts.NodeFlags.BlockScoped) === ts.NodeFlags.AwaitUsing);
    return (
      (isAtTop && awaits) || !!ts.forEachChild(node, (child) => search(child, isAtTop && !ts.isFunctionLike(node)))
    );
  };
  return search(file, true);
}

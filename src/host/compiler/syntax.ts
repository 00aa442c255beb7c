// Questions about one file's syntax.
import ts from "typescript-js";

export function hasModuleSyntax({ statements }: ts.SourceFile): boolean {
  return statements.some((statement) => {
    if (ts.isImportDeclaration(statement) || ts.isExportDeclaration(statement)) return true;
    if (ts.isExportAssignment(statement)) return !statement.isExportEquals;
    return hasModifier(statement, ts.SyntaxKind.ExportKeyword);
  });
}

/** Whether it has `export =`, `module.exports =` or `exports.name =` at the top. */
export function assignsExports({ statements }: ts.SourceFile): boolean {
  return statements.some((statement) => {
    if (ts.isExportAssignment(statement)) return statement.isExportEquals;
    if (!ts.isExpressionStatement(statement) || !ts.isBinaryExpression(statement.expression)) return false;
    const target = statement.expression.left;
    return /^(module\.exports\b|exports\.)/.test(dottedNameOf(target));
  });
}

/** Names the first thing in it that only an ES module may have. */
export function moduleOnlySyntaxIn(file: ts.SourceFile): string | undefined {
  const search = (node: ts.Node, isAtTop: boolean): string | undefined => {
    if (ts.isMetaProperty(node) && node.keywordToken === ts.SyntaxKind.ImportKeyword) return "import.meta";
    if (ts.isImportAttribute(node) && node.name.text === "type" && ts.isStringLiteral(node.value))
      return node.value.text === "json" ? undefined : `an import of type ${node.value.text}`;
    if (isAtTop && awaits(node)) return "a top-level await";
    return ts.forEachChild(node, (child) => search(child, isAtTop && !ts.isFunctionLike(node)));
  };
  return search(file, true);
}

export interface Declaration {
  readonly name: string;
  /** Unlike `var` and `function`, it cannot share its name with a parameter of the function around it. */
  readonly isLexical: boolean;
}

/** For JavaScript, as the compiler's last step has it. */
export function topLevelDeclarationsOf({ statements }: ts.SourceFile): Declaration[] {
  return statements.flatMap((statement) => {
    const isVar = ts.isVariableStatement(statement) && !(statement.declarationList.flags & ts.NodeFlags.BlockScoped);
    const isLexical = !isVar && !ts.isFunctionDeclaration(statement);
    return namesDeclaredBy(statement).map((name) => ({ name, isLexical }));
  });
}

function namesDeclaredBy(node: ts.Node | undefined): string[] {
  if (!node) return [];
  if (ts.isIdentifier(node)) return [node.text];
  if (ts.isVariableStatement(node)) return node.declarationList.declarations.flatMap(namesDeclaredBy);
  if (ts.isImportDeclaration(node))
    return [node.importClause?.name, node.importClause?.namedBindings].flatMap(namesDeclaredBy);
  if (ts.isObjectBindingPattern(node) || ts.isArrayBindingPattern(node) || ts.isNamedImports(node))
    return [...node.elements].flatMap(namesDeclaredBy);
  const isNamed =
    ts.isVariableDeclaration(node) ||
    ts.isBindingElement(node) ||
    ts.isFunctionDeclaration(node) ||
    ts.isClassDeclaration(node) ||
    ts.isImportSpecifier(node) ||
    ts.isNamespaceImport(node);
  return isNamed ? namesDeclaredBy(node.name) : [];
}

function awaits(node: ts.Node): boolean {
  if (ts.isForOfStatement(node)) return !!node.awaitModifier;
  if (ts.isVariableDeclarationList(node)) return (node.flags & ts.NodeFlags.BlockScoped) === ts.NodeFlags.AwaitUsing;
  return ts.isAwaitExpression(node);
}

function dottedNameOf(node: ts.Expression): string {
  if (ts.isPropertyAccessExpression(node)) return `${dottedNameOf(node.expression)}.${node.name.text}`;
  return ts.isIdentifier(node) ? node.text : "";
}

function hasModifier(node: ts.Node, wanted: ts.SyntaxKind): boolean {
  return ts.canHaveModifiers(node) && !!ts.getModifiers(node)?.some(({ kind }) => kind === wanted);
}

// Finds the names that a file reads from each module that it imports.
import ts from "typescript-js";
import { specifierOf } from "./imports.ts";

export interface ImportUse {
  readonly specifier: string;
  /** Whether it is an `import()`, and not a statement. */
  readonly isDynamic: boolean;
  /** Those that show in the syntax. A computed member of a namespace does not. */
  readonly names: readonly string[];
}

/** The file's nodes have to know their parents, as they do once a type checker has been made for it. */
export function importUsesIn(file: ts.SourceFile): ImportUse[] {
  const nodes: ts.Node[] = [];
  const collect = (node: ts.Node): void => {
    nodes.push(node);
    ts.forEachChild(node, collect);
  };
  collect(file);

  const readFromVariable = ({ text }: ts.Identifier) =>
    nodes.filter((node) => ts.isIdentifier(node) && node.text === text).flatMap(membersReadFrom);
  const namesOf = (node: ts.Node): string[] => {
    if (ts.isImportSpecifier(node) || ts.isExportSpecifier(node)) return [(node.propertyName ?? node.name).text];
    if (ts.isNamespaceImport(node)) return readFromVariable(node.name);
    if (ts.isCallExpression(node)) {
      const { parent } = outermost(node);
      const isKept = ts.isVariableDeclaration(parent) && ts.isIdentifier(parent.name);
      return isKept ? readFromVariable(parent.name) : membersReadFrom(node);
    }
    const names = ts.isImportClause(node) && node.name ? ["default"] : [];
    ts.forEachChild(node, (child) => void names.push(...namesOf(child)));
    return names;
  };

  return nodes.flatMap((node) => {
    const specifier = specifierOf(node)?.text;
    const isDynamic = ts.isCallExpression(node);
    if (specifier === undefined || (isDynamic && node.expression.kind !== ts.SyntaxKind.ImportKeyword)) return [];
    return { specifier, isDynamic, names: namesOf(node) };
  });
}

function membersReadFrom(value: ts.Node): string[] {
  const whole = outermost(value);
  const { parent } = whole;
  if (ts.isPropertyAccessExpression(parent)) return parent.expression === whole ? [parent.name.text] : [];
  if (!ts.isVariableDeclaration(parent) || !ts.isObjectBindingPattern(parent.name)) return [];
  const keys = parent.name.elements.filter((element) => !element.dotDotDotToken);
  return keys.flatMap(({ name, propertyName = name }) => (ts.isIdentifier(propertyName) ? propertyName.text : []));
}

/** The expression with any `await`, brackets and casts around it. */
function outermost(value: ts.Node): ts.Node {
  const { parent } = value;
  const isWrapped = ts.isAwaitExpression(parent) || ts.isParenthesizedExpression(parent) || ts.isAsExpression(parent);
  return isWrapped ? outermost(parent) : value;
}

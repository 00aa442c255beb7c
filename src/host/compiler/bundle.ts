// Joins our own source into one piece of JavaScript that Node 18 can run.
import { readFileSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import ts from "typescript-js";

const OPTIONS = { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022, removeComments: true };

/** The text of a function that takes Node's `require` and `import`, and gives the exports of the entry. */
export function bundle(entry: string): string {
  const paths = [entry];
  const modules: string[] = [];
  // The list grows while it is read, until every import has been followed.
  for (const path of paths) {
    const indexOf = (specifier: string) => {
      const imported = resolve(dirname(path), specifier);
      if (!paths.includes(imported)) paths.push(imported);
      return paths.indexOf(imported);
    };
    const transformers = { before: [keepingImportCalls], after: [linking(path, indexOf)] };
    const { outputText } = ts.transpileModule(readFileSync(path, "utf8"), { compilerOptions: OPTIONS, transformers });
    modules.push(`(exports) => {\n${outputText}}`);
  }
  return `(function (require, importModule) {
const modules = [${modules.join(",\n")}], loaded = [];
function requireOurs(index) {
  if (!loaded[index]) modules[index]((loaded[index] = {}));
  return loaded[index];
}
return requireOurs(0);
})
//# sourceURL=prime-agent:${basename(entry, ".ts")}`;
}

type Transformer = ts.TransformerFactory<ts.SourceFile>;

function replacingCalls(replace: (call: ts.CallExpression) => ts.Node | undefined): Transformer {
  return (context) => (file) => {
    const visit = (node: ts.Node): ts.Node =>
      (ts.isCallExpression(node) && replace(node)) || ts.visitEachChild(node, visit, context);
    return visit(file) as ts.SourceFile;
  };
}

const call = (name: string, args: readonly ts.Expression[]) =>
  ts.factory.createCallExpression(ts.factory.createIdentifier(name), undefined, args);

/** An `import()` of a computed name loads the contract, and must not become a `require`. */
const keepingImportCalls = replacingCalls(({ expression, arguments: args }) =>
  expression.kind === ts.SyntaxKind.ImportKeyword && args[0] && !ts.isStringLiteral(args[0])
    ? call("importModule", args)
    : undefined,
);

function linking(path: string, indexOf: (specifier: string) => number): Transformer {
  return replacingCalls(({ expression, arguments: [specifier] }) => {
    const isRequire = ts.isIdentifier(expression) && expression.text === "require";
    if (!isRequire || !specifier || !ts.isStringLiteral(specifier) || specifier.text.startsWith("node:")) return;
    if (!/^\..*\.ts$/.test(specifier.text)) {
      throw new Error(`${path} imports ${specifier.text}, but code for Node may import only node: and our .ts files`);
    }
    return call("requireOurs", [ts.factory.createNumericLiteral(indexOf(specifier.text))]);
  });
}

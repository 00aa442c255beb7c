// Finds what each import means, and writes that into the output, so that every runtime loads the same file.
import { isBuiltin } from "node:module";
import { dirname, relative, resolve } from "node:path";
import ts from "typescript-js";

/** The name of the function that stands for `import()` in CommonJS output. See `withSupport` in emit.ts. */
export const DYNAMIC_IMPORT = "__agentImport";

export class Imports {
  readonly #options: ts.CompilerOptions;
  readonly #cache: ts.ModuleResolutionCache;

  constructor(options: ts.CompilerOptions) {
    // Code is wanted here, and not the declarations that may stand beside it.
    this.#options = { ...options, noDtsResolution: true, customConditions: ["node"] };
    this.#cache = ts.createModuleResolutionCache(process.cwd(), (name) => name, this.#options);
  }

  /** The real path, unless the import is of a package or cannot be found. */
  ownFile(specifier: string, importer: string): string | undefined {
    const found = this.#find(specifier, importer, ts.ModuleKind.ESNext);
    if (!found || found.isExternalLibraryImport || found.extension.startsWith(".d.")) return undefined;
    const path = realPath(found.resolvedFileName);
    // "./x.js" beside x.ts means the source, but "./x.node" beside x.node.ts is itself.
    const named = resolve(dirname(importer), specifier);
    return /\.(?![cm]?[jt]sx?$)\w+$/.test(specifier) && ts.sys.fileExists(named) ? undefined : path;
  }

  nameInOutput(specifier: string, importer: string): string {
    const path = this.ownFile(specifier, importer);
    return path ? `./${relative(dirname(realPath(importer)), path).replaceAll("\\", "/")}` : specifier;
  }

  /** Whether this is a package that offers nothing to `require`. */
  isForImportOnly(specifier: string, importer: string): boolean {
    const findAs = (mode: ts.ResolutionMode) => this.#find(specifier, importer, mode);
    return !!findAs(ts.ModuleKind.ESNext) && !findAs(ts.ModuleKind.CommonJS);
  }

  #find(specifier: string, importer: string, mode: ts.ResolutionMode): ts.ResolvedModuleFull | undefined {
    if (isBuiltin(specifier)) return undefined;
    return ts.resolveModuleName(specifier, importer, this.#options, ts.sys, this.#cache, undefined, mode)
      .resolvedModule;
  }

  /** Runs after TypeScript's own transformers, which have by then dropped the imports of types. */
  readonly namingRealFiles: ts.TransformerFactory<ts.SourceFile> = (context) => (file) => {
    const visit = (node: ts.Node): ts.Node => {
      const specifier = specifierOf(node);
      const name = specifier && this.nameInOutput(specifier.text, file.fileName);
      const visitChild = (child: ts.Node) =>
        name && child === specifier && name !== specifier.text ? ts.factory.createStringLiteral(name) : visit(child);
      return ts.visitEachChild(node, visitChild, context);
    };
    return visit(file) as ts.SourceFile;
  };
}

export function realPath(path: string): string {
  return resolve(ts.sys.realpath?.(path) ?? path);
}

export function specifierOf(node: ts.Node): ts.StringLiteralLike | undefined {
  let named: ts.Node | undefined;
  if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) named = node.moduleSpecifier;
  else if (ts.isCallExpression(node)) {
    const { expression } = node;
    const loads = ts.isIdentifier(expression) && ["require", DYNAMIC_IMPORT].includes(expression.text);
    if (loads || expression.kind === ts.SyntaxKind.ImportKeyword) named = node.arguments[0];
  }
  return named && ts.isStringLiteralLike(named) ? named : undefined;
}

/** What a file's import and export statements, and its calls of `require`, name. */
export function staticSpecifiersIn(file: ts.SourceFile): Set<string> {
  const found = new Set<string>();
  const visit = (node: ts.Node): void => {
    const specifier = specifierOf(node);
    const isStatic =
      !ts.isCallExpression(node) || (ts.isIdentifier(node.expression) && node.expression.text === "require");
    if (specifier && isStatic) found.add(specifier.text);
    ts.forEachChild(node, visit);
  };
  visit(file);
  return found;
}

/**
 * Turns `import(name)` into `__agentImport(name, (name) => import(name))`, of which TypeScript makes the second a
 * `require`. That argument is left out where `mayRequire` says no. It is given the name, unless that is computed.
 */
export function wrappingImportCalls(
  mayRequire: (name: string | undefined) => boolean,
): ts.TransformerFactory<ts.SourceFile> {
  return (context) => (file) => {
    const { factory } = context;
    const visit = (visited: ts.Node): ts.Node => {
      const node = ts.visitEachChild(visited, visit, context);
      if (!ts.isCallExpression(node) || node.expression.kind !== ts.SyntaxKind.ImportKeyword) return node;
      const lowered = factory.createArrowFunction(
        undefined,
        undefined,
        [factory.createParameterDeclaration(undefined, undefined, "name")],
        undefined,
        undefined,
        factory.createCallExpression(node.expression, undefined, [factory.createIdentifier("name")]),
      );
      const args = [...node.arguments.slice(0, 1), ...(mayRequire(specifierOf(node)?.text) ? [lowered] : [])];
      return factory.createCallExpression(factory.createIdentifier(DYNAMIC_IMPORT), undefined, args);
    };
    return visit(file) as ts.SourceFile;
  };
}

// Works out what an ES module gets when it imports CommonJS, which a runtime has to know before it runs either.
import { isBuiltin } from "node:module";
import type ts from "typescript-js";
import type { CompiledFile } from "../../runtime/loading/compiled.ts";
import { isModuleToNode } from "./formats.ts";
import { type ImportUse, importUsesIn } from "./imported-names.ts";
import type { Sources } from "./sources.ts";
import { hasModuleSyntax } from "./syntax.ts";
import { isNodeModuleKind } from "./tsconfig.ts";

type Compiled = ReadonlyMap<ts.SourceFile, CompiledFile>;

/** Gives the same files, with `exports` for those that are CommonJS, and `importedNames` for ES modules. */
export function link(compiled: Compiled, sources: Sources): Compiled {
  const checker = sources.programFor("commonjs").getTypeChecker();
  const { path, options } = sources.config;
  const followsNode = path !== undefined && isNodeModuleKind(options.module);

  /** For each file, the imports of it that do not become a `require`. */
  const usesOf = new Map<ts.SourceFile, ImportUse[]>(sources.own.map((file) => [file, []]));
  for (const importer of sources.own) {
    const isModule = compiled.has(importer) ? compiled.get(importer)?.format === "module" : hasModuleSyntax(importer);
    for (const use of importUsesIn(importer).filter(({ isDynamic }) => isModule || isDynamic)) {
      const imported = sources.importedBy(importer, use.specifier);
      if (imported) usesOf.get(imported)?.push(use);
    }
  }

  const linked = (file: ts.SourceFile, output: CompiledFile): CompiledFile => {
    if (output.format === "module")
      return isModuleToNode(file) ? output : { ...output, importedNames: importedNamesOf(file, sources) };
    const uses = usesOf.get(file) ?? [];
    const names = [...new Set([...exportNamesOf(file, checker), ...uses.flatMap((use) => use.names)])];
    // Only a program that Node could run has been written for Node's idea of the default.
    const isWholeDefault = followsNode && uses.every(({ specifier }) => /\.c?js$/.test(specifier));
    return { ...output, exports: { names, isWholeDefault } };
  };
  return new Map([...compiled].map(([file, output]) => [file, linked(file, output)]));
}

function exportNamesOf(file: ts.SourceFile, checker: ts.TypeChecker): string[] {
  // The checker gives out no symbol for a file of CommonJS JavaScript, though it has made one.
  const { symbol } = file as { symbol?: ts.Symbol };
  return symbol ? checker.getExportsOfModule(symbol).map(({ name }) => name) : [];
}

function importedNamesOf(file: ts.SourceFile, { imports }: Sources): Record<string, string[]> {
  const namesBySpecifier = new Map<string, string[]>();
  for (const { specifier, names } of importUsesIn(file)) {
    if (isBuiltin(specifier) || names.length === 0) continue;
    const written = imports.nameInOutput(specifier, file.fileName);
    namesBySpecifier.set(written, [...new Set([...(namesBySpecifier.get(written) ?? []), ...names])]);
  }
  return Object.fromEntries(namesBySpecifier);
}

// Turns the options of tsconfig.json into those that our own run of the compiler takes.
import ts from "typescript-js";

/** Nothing is read from or written to this folder. */
export const VIRTUAL_FOLDER = "/prime-agent-typescript";

/** Each file is wanted in memory, with a source map, whatever its type errors. */
const OUTPUT: ts.CompilerOptions = {
  noCheck: true,
  noEmit: false,
  noEmitOnError: false,
  emitDeclarationOnly: false,
  emitBOM: false,
  declaration: false,
  declarationMap: false,
  composite: false,
  incremental: false,
  sourceMap: true,
  inlineSourceMap: false,
  inlineSources: false,
  suppressOutputPathCheck: true,
};

/** Imports are followed wherever Bun would follow them, which is further than most settings of tsc do. */
const INPUT: ts.CompilerOptions = {
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  allowJs: true,
  maxNodeModuleJsDepth: 0,
  resolveJsonModule: true,
  allowImportingTsExtensions: true,
  libReplacement: false,
  lib: ["lib.esnext.d.ts"],
};

/** These change the code that is written, but not what it does. */
const CODE: ts.CompilerOptions = {
  // Helpers are written into each file, so that tslib need not be installed.
  noEmitHelpers: false,
  importHelpers: false,
  // imports.ts names the real files.
  rewriteRelativeImportExtensions: false,
  // Where tsconfig.json has this off, emit.ts replaces the helpers that it brings.
  esModuleInterop: true,
};

export function compilerOptionsFor(configured: ts.CompilerOptions): ts.CompilerOptions {
  const { outFile: _, jsx, outDir = `${VIRTUAL_FOLDER}/out`, ...rest } = configured;
  const lowersJsx = jsx === ts.JsxEmit.React || jsx === ts.JsxEmit.ReactJSXDev;
  const options = { ...rest, ...OUTPUT, ...INPUT, ...CODE, outDir, jsx: lowersJsx ? jsx : ts.JsxEmit.ReactJSX };
  const types = ts.getAutomaticTypeDirectiveNames(options, ts.sys);
  if (configured.emitDecoratorMetadata || iteratesByIndex(configured)) return { ...options, types };
  // Otherwise the output depends on no global but a const enum. These declare none, and take long to read.
  return { ...options, noLib: true, types: types.filter((name) => name !== "node") };
}

/** Whether for-of and spreading become loops over an index, which find nothing in a Set or a Map. */
export function iteratesByIndex({ target, downlevelIteration }: ts.CompilerOptions): boolean {
  return target !== undefined && target < ts.ScriptTarget.ES2015 && !downlevelIteration;
}

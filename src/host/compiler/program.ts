// Compiles a contract as one program, since const enums, re-exported types and decorator metadata cross files.
import { basename } from "node:path";
import ts from "typescript-js";
import { type CompiledFile, type ModuleFormat, TYPESCRIPT_FILE } from "../../runtime/loading/compiled.ts";
import { emit } from "./emit.ts";
import { formatNeededBy, formatOf, isModuleSyntax } from "./formats.ts";
import { Imports, realPath } from "./imports.ts";
import type { Program, Project } from "./messages.ts";
import { readTsconfig } from "./tsconfig.ts";

const LIBRARY_FOLDER = "/prime-agent-typescript";

/** These say where and whether tsc writes, or what it accepts. None changes what a program that tsc accepts does. */
const FORCED: ts.CompilerOptions = {
  noCheck: true,
  noEmit: false,
  noEmitOnError: false,
  noEmitHelpers: false,
  importHelpers: false,
  emitDeclarationOnly: false,
  emitBOM: false,
  declaration: false,
  declarationMap: false,
  composite: false,
  incremental: false,
  sourceMap: true,
  inlineSourceMap: false,
  inlineSources: false,
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  allowJs: true,
  maxNodeModuleJsDepth: 0,
  resolveJsonModule: true,
  allowImportingTsExtensions: true,
  rewriteRelativeImportExtensions: false,
  preserveConstEnums: true,
  downlevelIteration: true,
  esModuleInterop: true,
  suppressOutputPathCheck: true,
  libReplacement: false,
  lib: ["lib.esnext.d.ts"],
};

export async function compileProgram(entry: string, { tsconfig, format }: Project): Promise<Program> {
  const { options: configured, fileNames, aliases, warnings } = readTsconfig(tsconfig, entry);
  const { outFile: _, ...kept } = configured;
  // Only decorator metadata depends on what the globals are, and reading their declarations takes time.
  const noLib = !configured.emitDecoratorMetadata;
  const options = {
    ...kept,
    ...FORCED,
    noLib,
    outDir: configured.outDir ?? `${LIBRARY_FOLDER}/out`,
    jsx: isLowered(configured.jsx) ? configured.jsx : ts.JsxEmit.ReactJSX,
  };
  const host = hostFor(options, noLib ? {} : await (await import("#embedded")).libraries());
  const programs: Partial<Record<ModuleFormat, ts.Program>> = {};
  const programFor = (wanted: ModuleFormat) => {
    const module = wanted === "module" ? ts.ModuleKind.Preserve : ts.ModuleKind.CommonJS;
    programs[wanted] ??= ts.createProgram([entry, ...fileNames], { ...options, module }, host);
    return programs[wanted];
  };

  const first = programFor("commonjs");
  const entryFile = first.getSourceFile(entry);
  if (!entryFile) throw new Error(`TypeScript cannot read ${entry}`);
  const imports = new Imports({ ...options, module: ts.ModuleKind.Preserve });
  const needed = format ?? formatNeededBy(entryFile, first, imports);
  const isCompiled = (file: ts.SourceFile) =>
    TYPESCRIPT_FILE.test(file.fileName) || (configured.allowJs && file.statements.some(isModuleSyntax));

  const files: Record<string, CompiledFile> = {};
  for (const file of first.getSourceFiles()) {
    if (file.isDeclarationFile || first.isSourceFileFromExternalLibrary(file) || !isCompiled(file)) continue;
    const format = formatOf(file, configured.module as ts.ModuleKind, needed);
    files[realPath(file.fileName)] = emit(file, { program: programFor(format), format, configured, imports });
  }
  return { tsconfig, format: needed, files, aliases, warnings };
}

function isLowered(jsx: ts.JsxEmit | undefined): jsx is ts.JsxEmit {
  return jsx === ts.JsxEmit.React || jsx === ts.JsxEmit.ReactJSX || jsx === ts.JsxEmit.ReactJSXDev;
}

/** Reads each file once, however many programs hold it. */
function hostFor(options: ts.CompilerOptions, libraries: Record<string, string>): ts.CompilerHost {
  const host = ts.createCompilerHost(options);
  const { readFile, getSourceFile } = host;
  const parsed = new Map<string, ts.SourceFile | undefined>();
  return Object.assign(host, {
    jsDocParsingMode: ts.JSDocParsingMode.ParseNone,
    getDefaultLibLocation: () => LIBRARY_FOLDER,
    readFile: (path) => (path.startsWith(LIBRARY_FOLDER) ? libraries[basename(path)] : readFile(path)),
    getSourceFile(path, ...rest) {
      if (!parsed.has(path)) parsed.set(path, getSourceFile(path, ...rest));
      return parsed.get(path);
    },
  } satisfies Partial<ts.CompilerHost>);
}

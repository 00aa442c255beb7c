// Reads a contract's files, and all the declarations that they refer to.
import { basename } from "node:path";
import ts from "typescript-js";
import { type ModuleFormat, TYPESCRIPT_FILE } from "../../runtime/loading/compiled.ts";
import { Imports } from "./imports.ts";
import { compilerOptionsFor, iteratesByIndex, VIRTUAL_FOLDER } from "./options.ts";
import { hasModuleSyntax } from "./syntax.ts";
import type { Tsconfig } from "./tsconfig.ts";

/** "Type 'Set' can only be iterated through when using the '--downlevelIteration' flag". */
const NEEDS_ITERATORS_CODE = 2802;

export interface Sources {
  readonly config: Tsconfig;
  readonly entry: ts.SourceFile;
  /** The contract's own TypeScript and JavaScript. */
  readonly own: readonly ts.SourceFile[];
  readonly imports: Imports;
  /** Undefined unless the import is of one of `own`. */
  importedBy(importer: ts.SourceFile, specifier: string): ts.SourceFile | undefined;
  /** Any other file is loaded as it stands. */
  isCompiled(file: ts.SourceFile): boolean;
  /** A TypeScript program writes only one format, so there is one for each. They share their files. */
  programFor(format: ModuleFormat): ts.Program;
}

export async function readSources(entryPath: string, config: Tsconfig): Promise<Sources> {
  const options = compilerOptionsFor(config.options);
  const host = hostFor(options, options.noLib ? {} : await (await import("#embedded")).libraries());
  const createProgram = (changes: ts.CompilerOptions) =>
    ts.createProgram([entryPath, ...config.fileNames], { ...options, ...changes }, host);
  // tsc would refuse such a program, and the code that it writes for it would skip the loop.
  if (iteratesByIndex(options) && needsIterators(createProgram({ noCheck: false }))) options.downlevelIteration = true;

  const commonJsProgram = createProgram({ module: ts.ModuleKind.CommonJS });
  let esProgram: ts.Program | undefined;
  const entry = commonJsProgram.getSourceFile(entryPath);
  if (!entry) throw new Error(`TypeScript cannot read ${entryPath}`);
  const own = ownFilesOf(commonJsProgram);
  const imports = new Imports({ ...options, module: ts.ModuleKind.Preserve });
  const { checkJs, allowJs = checkJs, outDir } = config.options;
  return {
    config,
    entry,
    own,
    imports,
    importedBy(importer, specifier) {
      const path = imports.ownFile(specifier, importer.fileName);
      const file = path === undefined ? undefined : commonJsProgram.getSourceFile(path);
      return file && own.includes(file) ? file : undefined;
    },
    isCompiled(file) {
      if (TYPESCRIPT_FILE.test(file.fileName)) return true;
      // With no outDir, tsc has nowhere to write JavaScript. It also rejects some that runs, such as the number 0755.
      const isWritten = !!allowJs && (!!outDir || hasModuleSyntax(file));
      return isWritten && commonJsProgram.getSyntacticDiagnostics(file).length === 0;
    },
    programFor(format) {
      if (format === "commonjs") return commonJsProgram;
      esProgram ??= createProgram({ module: ts.ModuleKind.Preserve });
      return esProgram;
    },
  };
}

function ownFilesOf(program: ts.Program): ts.SourceFile[] {
  const isCode = (file: ts.SourceFile) => !file.isDeclarationFile && !file.fileName.endsWith(".json");
  return program.getSourceFiles().filter((file) => isCode(file) && !program.isSourceFileFromExternalLibrary(file));
}

function needsIterators(program: ts.Program): boolean {
  const faults = ownFilesOf(program).flatMap((file) => program.getSemanticDiagnostics(file));
  return faults.some(({ code }) => code === NEEDS_ITERATORS_CODE);
}

/** Reads each file once, however many programs hold it. */
function hostFor(options: ts.CompilerOptions, libraries: Record<string, string>): ts.CompilerHost {
  const host = ts.createCompilerHost(options);
  const { readFile, getSourceFile } = host;
  const parsed = new Map<string, ts.SourceFile | undefined>();
  const cache = ts.createModuleResolutionCache(process.cwd(), (name) => name, options);
  return Object.assign(host, {
    jsDocParsingMode: ts.JSDocParsingMode.ParseNone,
    getDefaultLibLocation: () => VIRTUAL_FOLDER,
    readFile: (path) => (path.startsWith(VIRTUAL_FOLDER) ? libraries[basename(path)] : readFile(path)),
    getSourceFile(path, ...rest) {
      if (!parsed.has(path)) parsed.set(path, getSourceFile(path, ...rest));
      return parsed.get(path);
    },
    resolveModuleNameLiterals: (literals, importer, _reference, inForce, file) =>
      literals.map((literal) => {
        const mode = ts.getModeForUsageLocation(file, literal, inForce);
        const found = ts.resolveModuleName(literal.text, importer, inForce, host, cache, undefined, mode);
        if (hasTypes(found) || /^(\.|node:)/.test(literal.text)) return found;
        // Under CommonJS, tsc 5 looks for a package's types without regard to its `exports`.
        const byOldRules = { ...inForce, moduleResolution: ts.ModuleResolutionKind.Node10 };
        const older = ts.resolveModuleName(literal.text, importer, byOldRules, host);
        return hasTypes(older) ? older : found;
      }),
  } satisfies Partial<ts.CompilerHost>);
}

function hasTypes({ resolvedModule }: ts.ResolvedModuleWithFailedLookupLocations): boolean {
  return TYPESCRIPT_FILE.test(resolvedModule?.extension ?? "");
}

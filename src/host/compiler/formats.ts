// Decides which files become CommonJS and which ES modules. This is the whole rule:
//
// 1. A file whose extension or exports show its format has that format.
// 2. Any other has the format that tsc would give it, unless that is CommonJS and the file has an obstacle: something
//    that `tsc && node` cannot run as CommonJS. Then it is an ES module.
// 3. `require` cannot be relied on to load an ES module. So if the entry's imports lead to a file with an obstacle,
//    all files under rule 2 are ES modules, with a warning. Imports of types, which tsc drops, lead nowhere.
// 4. If the entry is JavaScript that is not compiled, all files under rule 2 take its format instead.
//
// Some obstacles show only on loading, such as a package's top-level await. The agent then asks for ES modules.
import ts from "typescript-js";
import { type ModuleFormat, TYPESCRIPT_FILE } from "../../runtime/loading/compiled.ts";
import type { Emitter } from "./emit.ts";
import { specifierOf } from "./imports.ts";
import { manifestFor } from "./packages.ts";
import type { Sources } from "./sources.ts";
import { assignsExports, type Declaration, hasModuleSyntax, moduleOnlySyntaxIn } from "./syntax.ts";
import { isNodeModuleKind } from "./tsconfig.ts";

export class Formats {
  /** The format of all files under rule 2, where rule 3 or 4 or the agent has chosen one. */
  readonly shared: ModuleFormat | undefined;
  readonly warnings: string[] = [];
  readonly #sources: Sources;
  readonly #emitter: Emitter;

  constructor(sources: Sources, emitter: Emitter, asked: ModuleFormat | undefined) {
    this.#sources = sources;
    this.#emitter = emitter;
    const { entry } = sources;
    if (asked) this.shared = asked;
    else if (!sources.isCompiled(entry)) this.shared = hasModuleSyntax(entry) ? "module" : "commonjs";
    else this.shared = this.#formatThatImportsNeed();
  }

  of(file: ts.SourceFile): ModuleFormat {
    const evident = evidentFormatOf(file);
    if (evident) return evident;
    const wanted = this.shared ?? this.#configuredFormatOf(file);
    return wanted === "commonjs" && this.#obstacleIn(file) ? "module" : wanted;
  }

  #configuredFormatOf(file: ts.SourceFile): ModuleFormat {
    const { module = ts.ModuleKind.CommonJS } = this.#sources.config.options;
    const isAskedFor = module >= ts.ModuleKind.ES2015 && !isNodeModuleKind(module);
    return isAskedFor || isModuleToNode(file) ? "module" : "commonjs";
  }

  #formatThatImportsNeed(): ModuleFormat | undefined {
    const { entry, config, isCompiled, importedBy } = this.#sources;
    // The set grows while it is read.
    const reached = new Set([entry]);
    for (const file of reached) {
      const evident = evidentFormatOf(file);
      const format = evident ?? this.#configuredFormatOf(file);
      const obstacle = isCompiled(file) && !evident && format === "commonjs" && this.#obstacleIn(file);
      if (obstacle) {
        const effect = "so the contract is compiled to ES modules, whose imports run before all their other code";
        if (config.path) this.warnings.push(`${file.fileName} ${obstacle}, which CommonJS cannot do, ${effect}`);
        return "module";
      }
      for (const specifier of this.#importsOf(file, format)) {
        const imported = importedBy(file, specifier);
        if (imported) reached.add(imported);
      }
    }
    return undefined;
  }

  /** Completes "the file …". */
  #obstacleIn(file: ts.SourceFile): string | undefined {
    const syntax = moduleOnlySyntaxIn(file);
    if (syntax) return `uses ${syntax}`;
    const clash = this.#emitter.inspect(file, "commonjs").declarations.find(clashesWithCommonJs);
    if (clash) return `declares its own ${clash.name}`;
    const unfit = this.#importsOf(file, "commonjs").find((specifier) => this.#needsImport(file, specifier));
    return unfit && `imports the ES module ${unfit}`;
  }

  #needsImport(importer: ts.SourceFile, specifier: string): boolean {
    const { imports, importedBy, isCompiled } = this.#sources;
    const imported = importedBy(importer, specifier);
    if (!imported) return imports.isForImportOnly(specifier, importer.fileName);
    if (isCompiled(imported)) return false;
    // When `require` loads an ES module, the imports of that module pass by our hooks, and so find no compiled code.
    const reached = new Set([imported]);
    for (const file of reached) {
      if (isCompiled(file)) return true;
      for (const name of this.#importsOf(file, "module")) reached.add(importedBy(file, name) ?? file);
    }
    return false;
  }

  /** The import and export statements that are left once the file is compiled. */
  #importsOf(file: ts.SourceFile, format: ModuleFormat): string[] {
    const written = file.statements.flatMap((statement) => specifierOf(statement)?.text ?? []);
    if (!this.#sources.isCompiled(file)) return written;
    const { specifiers } = this.#emitter.inspect(file, format);
    return written.filter((specifier) => specifiers.has(specifier));
  }
}

/** Whether Node itself would take its output for an ES module, without looking into it. */
export function isModuleToNode({ fileName }: ts.SourceFile): boolean {
  return /\.m[jt]s$/.test(fileName) || manifestFor(fileName).type === "module";
}

function evidentFormatOf(file: ts.SourceFile): ModuleFormat | undefined {
  if (/\.c[jt]s$/.test(file.fileName)) return "commonjs";
  if (/\.m[jt]s$/.test(file.fileName)) return "module";
  const mayExport = !TYPESCRIPT_FILE.test(file.fileName) || /\bexports\b/.test(file.text);
  const isPlainScript = mayExport && !hasModuleSyntax(file) && !isModuleToNode(file);
  return (isPlainScript || assignsExports(file)) && !moduleOnlySyntaxIn(file) ? "commonjs" : undefined;
}

/** CommonJS is the body of a function with five parameters, of which tsc's own output uses the first two. */
function clashesWithCommonJs({ name, isLexical }: Declaration): boolean {
  return ["exports", "require"].includes(name) || (isLexical && ["module", "__filename", "__dirname"].includes(name));
}

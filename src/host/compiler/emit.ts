// Writes one file's JavaScript, with the few additions that let it load wherever Bun alone would load the source.
import type ts from "typescript-js";
import type { CompiledFile, ModuleFormat } from "../../runtime/loading/compiled.ts";
import { COMMONJS_NAMES, supportCode } from "../../runtime/loading/support.ts";
import { DYNAMIC_IMPORT, staticSpecifiersIn, wrappingImportCalls } from "./imports.ts";
import type { Sources } from "./sources.ts";
import { type Declaration, hasModuleSyntax, topLevelDeclarationsOf } from "./syntax.ts";
import { describe, isNodeModuleKind } from "./tsconfig.ts";

/** What TypeScript itself writes for a file. */
interface Output {
  readonly code: string;
  readonly mappings: string;
  readonly declarations: readonly Declaration[];
  /** What it loads other than by `import()`, as the source names it. */
  readonly specifiers: ReadonlySet<string>;
}

export class Emitter {
  readonly #sources: Sources;
  readonly #outputs = { commonjs: new Map<ts.SourceFile, Output>(), module: new Map<ts.SourceFile, Output>() };

  constructor(sources: Sources) {
    this.#sources = sources;
  }

  inspect(file: ts.SourceFile, format: ModuleFormat): Output {
    const output = this.#outputs[format].get(file) ?? this.#write(file, format);
    this.#outputs[format].set(file, output);
    return output;
  }

  /** No addition moves a line, so the source map still holds. */
  emit(file: ts.SourceFile, format: ModuleFormat): CompiledFile {
    const faults = this.#sources.programFor(format).getSyntacticDiagnostics(file).slice(0, 5);
    if (faults.length > 0) {
      const error = faults.map((fault) => describe(fault, file.fileName)).join("\n");
      return { format, code: "", mappings: "", error };
    }
    const output = this.inspect(file, format);
    const code = format === "module" ? withCommonJsNames(output) : withSupport(output, this.#sources.config.options);
    return { format, code, mappings: output.mappings };
  }

  /** Whether an `import()` in CommonJS is tried as a `require`, as tsc has it. For an ES module, both give the same. */
  #mayRequire(importer: ts.SourceFile, specifier: string | undefined): boolean {
    const { config, importedBy, isCompiled } = this.#sources;
    if (isNodeModuleKind(config.options.module)) return false;
    const imported = specifier === undefined ? undefined : importedBy(importer, specifier);
    return !imported || !(/\.m[jt]s$/.test(imported.fileName) || (!isCompiled(imported) && hasModuleSyntax(imported)));
  }

  #write(file: ts.SourceFile, format: ModuleFormat): Output {
    let code: string | undefined;
    let mappings = "";
    let javaScript = file;
    const keepText = (name: string, text: string) => {
      if (name.endsWith(".map")) mappings = JSON.parse(text).mappings;
      else code = text.replace(/^#!.*/, "").replace(/\/\/# sourceMappingURL=.*\s*$/, "");
    };
    const keepTree = () => (tree: ts.SourceFile) => {
      javaScript = tree;
      return tree;
    };
    const before = format === "commonjs" ? [wrappingImportCalls((name) => this.#mayRequire(file, name))] : [];
    const after = [keepTree, this.#sources.imports.namingRealFiles];
    this.#sources.programFor(format).emit(file, keepText, undefined, false, { before, after });
    if (code === undefined) throw new Error(`TypeScript wrote nothing for ${file.fileName}`);
    return {
      code,
      mappings,
      declarations: topLevelDeclarationsOf(javaScript),
      specifiers: staticSpecifiersIn(javaScript),
    };
  }
}

function withSupport(output: Output, { esModuleInterop }: ts.CompilerOptions): string {
  let { code } = output;
  for (const helper of esModuleInterop ? [] : (["__importStar", "__importDefault"] as const)) {
    code = code.replace(`var ${helper} = (this && this.${helper})`, `var ${helper} = ${supportCode(helper)}`);
  }
  if (!code.includes(DYNAMIC_IMPORT)) return code;
  // `import()` has to stand in the file itself, since it looks for a name from where it stands.
  const call = `${supportCode("requireOrImport")}(name, byRequire, (name) => import(name))`;
  return `${code}\nfunction ${DYNAMIC_IMPORT}(name, byRequire) { return ${call}; }`;
}

function withCommonJsNames({ code, declarations }: Output): string {
  const isDeclared = (name: string) => declarations.some((declaration) => declaration.name === name);
  const lacking = COMMONJS_NAMES.filter((name) => new RegExp(`\\b${name}\\b`).test(code) && !isDeclared(name));
  if (lacking.length === 0) return code;
  return `const { ${lacking.join(", ")} } = ${supportCode("commonJsNames")}(import.meta.url); ${code}`;
}

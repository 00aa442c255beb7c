// Writes one file's JavaScript, with the few additions that let it load wherever Bun alone would load the source.
import ts from "typescript-js";
import type { CompiledFile, ModuleFormat } from "../../runtime/loading/compiled.ts";
import { DYNAMIC_IMPORT, type Imports, wrappingImportCalls } from "./imports.ts";
import { NEEDS_ES_MODULE } from "./messages.ts";
import { describe, isNodeModuleKind } from "./tsconfig.ts";

export interface EmitOptions {
  readonly program: ts.Program;
  readonly format: ModuleFormat;
  /** As tsconfig.json has them. */
  readonly configured: ts.CompilerOptions;
  readonly imports: Imports;
}

/**
 * Without esModuleInterop, `import * as x` is the module itself, which may be a function, and a default import is its
 * `default`. Where it has none, tsc's output would get undefined, and these give the module.
 */
const WITHOUT_INTEROP = {
  __importStar: `((m) => Object(m) !== m || m.__esModule || "default" in m ? m : new Proxy(m, { get: (_, key) => key === "default" ? m : m[key] }))`,
  __importDefault: `((m) => m?.__esModule || "default" in Object(m) ? m : { default: m })`,
};

/** What CommonJS has by itself. */
const COMMONJS_NAMES = {
  require: "__agentModule.createRequire(import.meta.url)",
  __filename: "__agentUrl.fileURLToPath(import.meta.url)",
  __dirname: "__agentPath.dirname(__agentUrl.fileURLToPath(import.meta.url))",
};

export function emit(file: ts.SourceFile, { program, format, configured, imports }: EmitOptions): CompiledFile {
  const faults = program.getSyntacticDiagnostics(file).slice(0, 5);
  if (faults.length > 0) {
    const error = faults.map((fault) => describe(fault, file.fileName)).join("\n");
    return { format, code: "", mappings: "", exportNames: [], error };
  }
  let code: string | undefined;
  let mappings = "";
  const keep = (name: string, text: string) => {
    if (name.endsWith(".map")) mappings = JSON.parse(text).mappings;
    else code = text.replace(/^#!.*/, "").replace(/\/\/# sourceMappingURL=.*\s*$/, "");
  };
  const before = format === "commonjs" ? [wrappingImportCalls] : [];
  program.emit(file, keep, undefined, false, { before, after: [imports.namingRealFiles] });
  if (code === undefined) throw new Error(`TypeScript wrote nothing for ${file.fileName}`);
  if (format === "module") return { format, code: withCommonJsNames(code, file, program), mappings, exportNames: [] };

  const checker = program.getTypeChecker();
  const module = checker.getSymbolAtLocation(file);
  const exportNames = module ? checker.getExportsOfModule(module).map(({ name }) => name) : [];
  return { format, code: withHelpers(code, configured), mappings, exportNames };
}

/** No line moves, so the source map still holds. */
function withHelpers(emitted: string, { esModuleInterop, module }: ts.CompilerOptions): string {
  let code = emitted;
  for (const [name, helper] of esModuleInterop ? [] : Object.entries(WITHOUT_INTEROP)) {
    code = code.replace(`var ${name} = (this && this.${name})`, `var ${name} = ${helper}`);
  }
  if (!code.includes(DYNAMIC_IMPORT)) return code;
  const body = isNodeModuleKind(module)
    ? "import(name)"
    : `required(name).catch((error) => { if (${NEEDS_ES_MODULE}.test(error?.message) || error?.code === "MODULE_NOT_FOUND") return import(name); throw error; })`;
  return `${code}\nfunction ${DYNAMIC_IMPORT}(name, required) { return ${body}; }`;
}

function withCommonJsNames(code: string, file: ts.SourceFile, program: ts.Program): string {
  const isDeclared = (name: string) =>
    program
      .getTypeChecker()
      .resolveName(name, file, ts.SymbolFlags.Value | ts.SymbolFlags.Alias, true)
      ?.declarations?.some((node) => !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Ambient));
  const declarations = Object.entries(COMMONJS_NAMES)
    .filter(([name]) => new RegExp(`\\b${name}\\b`).test(code) && !isDeclared(name))
    .map(([name, value]) => `const ${name} = ${value}; `);
  if (declarations.length === 0) return code;
  const modules =
    'import __agentModule from "node:module"; import __agentUrl from "node:url"; import __agentPath from "node:path";';
  return `${modules} ${declarations.join("")}${code}`;
}

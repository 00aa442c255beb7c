// Module hooks that let `import` load what it loads on Bun. Node runs them in step or, before 22.15, on a thread of
// their own, where the next hook gives a promise. So each handles both.
import { readFileSync } from "node:fs";
import { fileURLToPath, pathToFileURL } from "node:url";
import { compileFunction } from "node:vm";
import { type CompiledCode, STAND_IN_ENDING } from "./compiled.ts";
import { importingFacade, requiringFacade } from "./facades.ts";
import { findAsRequired, findSource } from "./find-source.ts";

interface Context {
  readonly parentURL?: string | undefined;
  readonly conditions?: Iterable<string> | undefined;
  readonly importAttributes?: { type?: string | undefined } | undefined;
  readonly importAssertions?: { type?: string | undefined } | undefined;
}

type Hook = <Given extends Context, Result>(
  name: string,
  context: Given,
  next: (name: string, context: Given) => Result,
) => Result;

interface Resolved {
  readonly url: string;
  readonly format?: string | null | undefined;
  readonly shortCircuit?: boolean;
}

/** Stands between the URL of a CommonJS file and the names that its facade is to export. */
const FACADE_MARK = ".facade.mjs?names=";

const ES_MODULE_SYNTAX = /import statement|token 'export'|'import\.meta'|await is only valid/;

export function importHooks(compiled: CompiledCode): { resolve: Hook; load: Hook } {
  return {
    resolve(specifier, context, next) {
      const importer = context.parentURL?.startsWith("file:") ? fileURLToPath(context.parentURL) : process.execPath;
      const recover = (error: unknown): Resolved => {
        const found = findSource(specifier, importer, compiled) ?? findAsRequired(specifier, importer);
        if (!found) throw error;
        return { url: pathToFileURL(found).href, shortCircuit: true };
      };
      const finish = (resolved: Resolved): Resolved => {
        const names = compiled.knownFileAt(importer.replace(STAND_IN_ENDING, ""))?.importedNames?.[specifier];
        if (!Array.isArray(names) || isRequire(context) || !isPlainCommonJs(resolved, compiled)) return resolved;
        const url = resolved.url + FACADE_MARK + encodeURIComponent(JSON.stringify(names));
        return { url, format: "module", shortCircuit: true };
      };
      let resolved: Resolved | Promise<Resolved>;
      try {
        resolved = next(specifier, context) as typeof resolved;
      } catch (error) {
        resolved = recover(error);
      }
      return (resolved instanceof Promise ? resolved.catch(recover).then(finish) : finish(resolved)) as never;
    },

    load(url, context, next) {
      const [target = "", names] = url.split(FACADE_MARK);
      if (names) {
        const source = importingFacade(target, JSON.parse(decodeURIComponent(names)));
        return { format: "module", source, shortCircuit: true } as never;
      }
      const loaded = url.startsWith("file:") && sourceAt(fileURLToPath(url), context, compiled);
      return loaded ? ({ ...loaded, shortCircuit: true } as never) : next(url, context);
    },
  };
}

export function isRequire({ conditions }: Context): boolean {
  return [...(conditions ?? [])].includes("require");
}

function isPlainCommonJs({ url, format }: Resolved, compiled: CompiledCode): boolean {
  if (format === "module" || !/^file:[^?#]*\.c?js$/.test(url)) return false;
  const path = fileURLToPath(url);
  return !compiled.knownFileAt(path) && !hasModuleSyntax(readFileSync(path, "utf8"));
}

function sourceAt(path: string, context: Context, compiled: CompiledCode) {
  const isRequired = isRequire(context);
  const file = compiled.fileAt(path);
  if (file?.format === "commonjs" && !isRequired)
    return { format: "module", source: requiringFacade(path, file.exports) };
  if (file) return { format: file.format, source: file.code };
  if (isRequired) return undefined;
  if (path.endsWith(".json") && !(context.importAttributes ?? context.importAssertions)?.type) {
    const keys = Object.keys(Object(JSON.parse(readFileSync(path, "utf8").replace(/^\ufeff/, ""))));
    const names = keys.filter((name) => !/[\ud800-\udfff]/u.test(name));
    return { format: "module", source: requiringFacade(path, { names, isWholeDefault: true }) };
  }
  if (!path.endsWith(".js") || path.includes("node_modules")) return undefined;
  const source = readFileSync(path, "utf8");
  return hasModuleSyntax(source) ? { format: "module", source } : undefined;
}

function hasModuleSyntax(source: string): boolean {
  try {
    compileFunction(source);
    return false;
  } catch (error) {
    return ES_MODULE_SYNTAX.test(String(error));
  }
}

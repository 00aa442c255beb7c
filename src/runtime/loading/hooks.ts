// Module hooks that let `import` load what it loads on Bun. Node runs them in step or, before 22.15, on a thread of
// their own, where the next hook gives a promise. So each handles both.
import { readFileSync } from "node:fs";
import { fileURLToPath, pathToFileURL } from "node:url";
import { compileFunction } from "node:vm";
import { type CompiledCode, facadeFor } from "./compiled.ts";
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

const ES_MODULE_SYNTAX = /import statement|token 'export'|'import\.meta'|await is only valid/;

export function importHooks(compiled: CompiledCode): { resolve: Hook; load: Hook } {
  return {
    resolve(specifier, context, next) {
      const recover = (error: unknown) => {
        const importer = context.parentURL?.startsWith("file:") ? fileURLToPath(context.parentURL) : process.execPath;
        const found = findSource(specifier, importer, compiled) ?? findAsRequired(specifier, importer);
        if (!found) throw error;
        return { url: pathToFileURL(found).href, shortCircuit: true } as never;
      };
      try {
        const resolved = next(specifier, context);
        return resolved instanceof Promise ? (resolved.catch(recover) as never) : resolved;
      } catch (error) {
        return recover(error);
      }
    },

    load(url, context, next) {
      const loaded = url.startsWith("file:") && sourceAt(fileURLToPath(url), context, compiled);
      return loaded ? ({ ...loaded, shortCircuit: true } as never) : next(url, context);
    },
  };
}

function sourceAt(path: string, context: Context, compiled: CompiledCode) {
  const isRequired = [...(context.conditions ?? [])].includes("require");
  const file = compiled.fileAt(path);
  if (file?.format === "commonjs" && !isRequired) return { format: "module", source: facadeFor(path, file) };
  if (file) return { format: file.format, source: file.code };
  if (isRequired) return undefined;
  if (path.endsWith(".json") && !(context.importAttributes ?? context.importAssertions)?.type) {
    const exportNames = Object.keys(Object(JSON.parse(readFileSync(path, "utf8").replace(/^\ufeff/, ""))));
    const source = facadeFor(path, { exportNames: exportNames.filter((name) => !/[\ud800-\udfff]/u.test(name)) });
    return { format: "module", source };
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

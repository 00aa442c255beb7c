// Makes `require` load compiled code. These are the hooks that Node has had since its first versions.
import Module from "node:module";
import { extname } from "node:path";
import type { CompiledCode } from "./compiled.ts";
import { findSource } from "./find-source.ts";

type Extension = (module: { _compile(code: string, path: string): void }, path: string) => void;

const loader = Module as unknown as {
  _extensions: Record<string, Extension>;
  _resolveFilename(specifier: string, parent: { filename?: string } | undefined, ...rest: unknown[]): string;
};

/** `canRequireModules` says whether the runtime's own `require` gets compiled ES modules from its other hooks. */
export function requireCompiled(compiled: CompiledCode, { canRequireModules }: { canRequireModules: boolean }): void {
  const extensions = new Set([".ts", ".cts", ".mts", ".tsx", ...compiled.paths.map((path) => extname(path))]);
  const forJavaScript = loader._extensions[".js"] as Extension;
  for (const extension of extensions) {
    const original = loader._extensions[extension] ?? forJavaScript;
    loader._extensions[extension] = (module, path) => {
      const file = compiled.fileAt(path);
      if (file?.format === "commonjs") return module._compile(file.code, path);
      if (!file || canRequireModules) return original(module, path);
      const error = new Error(`require() of ES Module ${path} is not possible on this Node; use import`);
      throw Object.assign(error, { code: "ERR_REQUIRE_ESM" });
    };
  }
}

/** Lets `require` find what `findSource` finds, where it would otherwise fail. */
export function requireFindsSources(compiled: CompiledCode): void {
  const original = loader._resolveFilename;
  loader._resolveFilename = function (specifier, parent, ...rest) {
    try {
      return original.call(this, specifier, parent, ...rest);
    } catch (error) {
      const found = parent?.filename && findSource(specifier, parent.filename, compiled);
      if (!found) throw error;
      return found;
    }
  };
}

// Makes stack traces name the lines of the TypeScript source.
import module, { type SourceMap, type SourceMapping } from "node:module";
import { builtIn } from "../../runtime/built-in.ts";
import { type CompiledCode, STAND_IN_ENDING, TYPESCRIPT_FILE } from "../../runtime/loading/compiled.ts";

export function showSourceLines(compiled: CompiledCode): void {
  const known = new Set(compiled.paths);
  /** One for each compiled file that has been in a trace. */
  const maps = new Map<string, SourceMap | undefined>();
  const mapOf = (name: string) => {
    const path = name.startsWith("file:") ? builtIn<typeof import("node:url")>("node:url").fileURLToPath(name) : name;
    if (!maps.has(path) && (known.has(path) || (TYPESCRIPT_FILE.test(path) && !isForeign(path)))) {
      maps.set(path, undefined);
      const mappings = compiled.fileAt(path)?.mappings;
      const payload = { version: 3, file: "", sourceRoot: "", sources: [path], sourcesContent: [], names: [] };
      if (mappings) maps.set(path, new module.SourceMap({ ...payload, mappings }));
    }
    return maps.get(path);
  };

  const original = Error.prepareStackTrace ?? defaultTrace;
  Error.prepareStackTrace = (error, sites) => {
    const trace: unknown = original(error, sites);
    if (typeof trace !== "string") return trace;
    return trace.replace(
      /^(\s+at (?:.*? \(|async )?)(.+):(\d+):(\d+)(\)?)$/gm,
      (frame, head, name, line, column, tail) => {
        try {
          const source = name.replace(STAND_IN_ENDING, "");
          const entry: Partial<SourceMapping> = mapOf(source)?.findEntry(line - 1, column - 1) ?? {};
          if (entry.originalLine === undefined) return frame;
          return `${head}${source}:${entry.originalLine + 1}:${(entry.originalColumn ?? 0) + 1}${tail}`;
        } catch {
          // A frame that is not mapped is worth more than an error in place of the trace.
          return frame;
        }
      },
    );
  };
}

/** Ours and those of packages are not worth a run of the compiler. */
function isForeign(path: string): boolean {
  return /node_modules|src[\\/](main\.ts$|(host|runtime|transaction)[\\/])/.test(path);
}

function defaultTrace(error: Error, sites: NodeJS.CallSite[]): string {
  return [Error.prototype.toString.call(error), ...sites].join("\n    at ");
}

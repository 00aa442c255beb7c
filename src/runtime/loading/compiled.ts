import { createRequire } from "node:module";

export type ModuleFormat = "commonjs" | "module";

/** The JavaScript that the compiler made of one source file. */
export interface CompiledFile {
  readonly format: ModuleFormat;
  readonly code: string;
  /** The `mappings` of its source map. */
  readonly mappings: string;
  /** Present if it is CommonJS. */
  readonly exports?: CommonJsExports;
  /**
   * The names that it reads from each import. Present if it is an ES module that was not written for Node's rules, and
   * so expects of a CommonJS package what tsc or Bun would give it: any name, and the `default` of an `__esModule`.
   */
  readonly importedNames?: Readonly<Record<string, readonly string[]>>;
  /** Present if the source has syntax errors. They are thrown when the file is loaded, and not before. */
  readonly error?: string;
}

/** What an ES module gets from a CommonJS one. */
export interface CommonJsExports {
  readonly names: readonly string[];
  /** Whether the default is all of `module.exports`, as on Node, even if the source has an `export default`. */
  readonly isWholeDefault: boolean;
}

/** What a runtime is to run in place of the files on disk. */
export interface CompiledCode {
  /** The files that were compiled beforehand. Any other TypeScript file is compiled when it is asked for. */
  readonly paths: readonly string[];
  /** Undefined for a file that the runtime reads itself. Throws the file's syntax errors. */
  fileAt(path: string): CompiledFile | undefined;
  /** The same, but it compiles nothing and never throws. */
  knownFileAt(path: string): CompiledFile | undefined;
  /** Where `paths` and `baseUrl` of tsconfig.json say that an import may be. */
  placesOf(specifier: string): string[];
}

export const TYPESCRIPT_FILE = /\.([cm]?ts|tsx)$/;

/** What Deno has to add to the name of a compiled file. */
export const STAND_IN_ENDING = /\.compiled\.mjs$/;

/** How Node, Bun and Deno say that `require` has met a module that only `import` can load. */
export const NEEDS_ES_MODULE =
  /require\(\) (of ES Module|async module|cannot be used on an ESM)|top-level await|No "exports" main|not defined by "exports"|(Unknown file extension|Cannot resolve module) ".*\.[cm]?tsx?"/i;

/** Loads the contract's own file. CommonJS is required, so that its exports need not be known beforehand. */
export async function importEntry(path: string, url: URL, compiled: CompiledCode | undefined): Promise<unknown> {
  if (compiled?.fileAt(path)?.format === "commonjs") return { default: createRequire(path)(path) };
  return await import(url.href);
}

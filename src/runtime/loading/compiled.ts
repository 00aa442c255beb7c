import { createRequire } from "node:module";

export type ModuleFormat = "commonjs" | "module";

/** The JavaScript that the compiler made of one source file. */
export interface CompiledFile {
  readonly format: ModuleFormat;
  readonly code: string;
  /** The `mappings` of its source map. */
  readonly mappings: string;
  /** What an ES module may import by name, if this one is CommonJS. */
  readonly exportNames: readonly string[];
  /** Present if the source has syntax errors. They are thrown when the file is loaded, and not before. */
  readonly error?: string;
}

/** What a runtime is to run in place of the files on disk. */
export interface CompiledCode {
  /** The files that were compiled beforehand. Any other TypeScript file is compiled when it is asked for. */
  readonly paths: readonly string[];
  /** Undefined for a file that the runtime reads itself. Throws the file's syntax errors. */
  fileAt(path: string): CompiledFile | undefined;
  /** Where `paths` and `baseUrl` of tsconfig.json say that an import may be. */
  placesOf(specifier: string): string[];
}

export const TYPESCRIPT_FILE = /\.([cm]?ts|tsx)$/;

/** What Deno has to add to the name of a compiled file. */
export const STAND_IN_ENDING = /\.compiled\.mjs$/;

/** An ES module that stands for a file that `require` loads, with the exports that Node would give it. */
export function facadeFor(path: string, { exportNames }: Pick<CompiledFile, "exportNames">): string {
  const quoted = JSON.stringify(path);
  const named = exportNames
    .filter((name) => name !== "default")
    .map((name) => JSON.stringify(name))
    .map((name, index) => `const e${index} = all[${name}]; export { e${index} as ${name} };`);
  return `import { createRequire } from "node:module";
const all = createRequire(${quoted})(${quoted}); export default all; ${named.join(" ")}`;
}

/** Loads the contract's own file. CommonJS is required, so that its exports need not be known beforehand. */
export async function importEntry(path: string, url: URL, compiled: CompiledCode | undefined): Promise<unknown> {
  if (compiled?.fileAt(path)?.format === "commonjs") return { default: createRequire(path)(path) };
  return await import(url.href);
}

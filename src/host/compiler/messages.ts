// What the compiler's process is asked, in an argument, and what it answers, on standard output.
import type { CompiledFile, ModuleFormat } from "../../runtime/loading/compiled.ts";

/** Follows the command of the module host, in place of a contract's path. */
export const COMPILE_FLAG = "--compile";
export const COMPILE_TIMEOUT_MS = 120_000;
export const MAX_COMPILED_BYTES = 64 * 1024 * 1024;

export interface Project {
  /** The tsconfig.json to follow, if there is one. */
  readonly tsconfig?: string | undefined;
  /** The format of the files that could have either, in place of the one that tsconfig.json gives them. */
  readonly format?: ModuleFormat | undefined;
}

export type CompileRequest =
  ({ readonly want: "program"; readonly entry: string } & Project) | { readonly want: "node host" };

/** An import that matches the pattern, which may hold one `*`, is looked for in these places. */
export type Alias = readonly [pattern: string, places: readonly string[]];

export interface Program extends Project {
  /** By real path. */
  readonly files: Readonly<Record<string, CompiledFile>>;
  readonly aliases: readonly Alias[];
  readonly warnings: readonly string[];
}

/** Our own code for Node. Each is the text of a function that takes `require` and gives its entry's exports. */
export interface NodeHost {
  readonly host: string;
  /** What the contract's threads and forks need, and the thread of Node's module hooks. */
  readonly loader: string;
}

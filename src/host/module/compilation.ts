// A contract's compiled program, as the threads that run it see it.
import { builtIn } from "../../runtime/built-in.ts";
import { type CompiledCode, type CompiledFile, TYPESCRIPT_FILE } from "../../runtime/loading/compiled.ts";
import {
  COMPILE_FLAG,
  COMPILE_TIMEOUT_MS,
  type CompileRequest,
  MAX_COMPILED_BYTES,
  type Program,
} from "../compiler/messages.ts";

/** What the agent hands to a host, and a host to its threads. */
export interface Compilation extends Omit<Program, "warnings"> {
  /** The command that `COMPILE_FLAG` follows. */
  readonly compiler: readonly string[];
  /** Whether the TypeScript of installed packages is compiled too, which Bun and Deno do by themselves. */
  readonly compilesPackages: boolean;
}

export function compiledCodeOf(compilation: Compilation): CompiledCode {
  const files = new Map(Object.entries(compilation.files));
  const isOurs = (path: string) =>
    TYPESCRIPT_FILE.test(path) && (compilation.compilesPackages || !path.includes("node_modules"));
  return {
    paths: [...files.keys()],
    fileAt(path) {
      if (!files.has(path) && isOurs(path)) {
        for (const [name, file] of Object.entries(compileNow(path, compilation)))
          if (!files.has(name)) files.set(name, file);
      }
      const file = files.get(path);
      if (file?.error) throw new SyntaxError(file.error);
      return file;
    },
    knownFileAt: (path) => files.get(path),
    placesOf: (specifier) =>
      compilation.aliases.flatMap(([pattern, places]) => {
        const [head = "", tail] = pattern.split("*");
        if (tail === undefined) return specifier === head ? places : [];
        if (!specifier.startsWith(head) || !specifier.slice(head.length).endsWith(tail)) return [];
        return places.map((place) => place.replace("*", () => specifier.slice(head.length, -tail.length || undefined)));
      }),
  };
}

/** For a file that neither an import nor tsconfig.json names. `require` cannot wait, so this blocks the thread. */
function compileNow(entry: string, { compiler, tsconfig, format }: Compilation): Record<string, CompiledFile> {
  const [program = "", ...args] = compiler;
  const request: CompileRequest = { want: "program", entry, tsconfig, format };
  const { spawnSync } = builtIn<typeof import("node:child_process")>("node:child_process");
  // In a process group of its own, the compiler's memory does not count toward contract_memory_mb.
  const options = { detached: true, windowsHide: true, timeout: COMPILE_TIMEOUT_MS, maxBuffer: MAX_COMPILED_BYTES };
  const { status, stdout, stderr, error } = spawnSync(
    program,
    [...args, COMPILE_FLAG, JSON.stringify(request)],
    options,
  );
  if (status !== 0) throw new Error(`${entry} cannot be compiled: ${error?.message ?? String(stderr).trim()}`);
  return (JSON.parse(String(stdout)) as Program).files;
}

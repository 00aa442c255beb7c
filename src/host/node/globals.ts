// `node -e` adds globals that a program from a file does not have, and by which a library would mistake where it runs.
import { builtinModules } from "node:module";

const COMMONJS_GLOBALS = ["require", "module", "exports", "__filename", "__dirname"];

/** Call it after the script of `-e` has ended, since Node then puts `module` back. */
export function removeEvalGlobals(): void {
  const real = ["process", "console", ...(process.version.startsWith("v18.") ? [] : ["crypto"])];
  const isAdded = (name: string) => !real.includes(name) && Object.getOwnPropertyDescriptor(globalThis, name)?.get;
  for (const name of [...COMMONJS_GLOBALS, ...builtinModules.filter(isAdded)]) Reflect.deleteProperty(globalThis, name);
}

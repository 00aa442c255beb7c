import { builtIn } from "./built-in.ts";
import { fs } from "./fs.ts";

/** A service writes to a socket or a file, and is spared the half megabyte that node:tty takes. */
export function isTerminal(descriptor: number): boolean {
  try {
    const stats = fs.fstatSync(descriptor);
    if (stats.isFile() || stats.isSocket() || stats.isFIFO()) return false;
  } catch {
    // Then node:tty decides.
  }
  return builtIn<typeof import("node:tty")>("node:tty").isatty(descriptor);
}

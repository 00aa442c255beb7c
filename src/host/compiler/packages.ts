import { dirname } from "node:path";
import ts from "typescript-js";

interface Manifest {
  readonly type?: unknown;
  readonly dependencies?: Record<string, unknown>;
  readonly devDependencies?: Record<string, unknown>;
}

/** The package.json that governs a file. It is empty if there is none. */
export function manifestFor(path: string): Manifest {
  const found = ts.findConfigFile(dirname(path), ts.sys.fileExists, "package.json");
  return (found && ts.readConfigFile(found, ts.sys.readFile).config) || {};
}

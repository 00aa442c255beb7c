import { realpathSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";

/** A path without its symlinks, as far as it exists and may be seen. */
export function realPathOf(path: string): string {
  const absolute = resolve(path);
  try {
    return realpathSync(absolute);
  } catch {
    const parent = dirname(absolute);
    return parent === absolute ? absolute : join(realPathOf(parent), basename(absolute));
  }
}

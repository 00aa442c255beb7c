import { sep } from "node:path";
import type { Config } from "../config/load.ts";
import { realPathOf } from "../runtime/real-path.ts";

/**
 * The path by which a daemon holds its data folder. Where each release links to one shared folder, it is that folder's
 * own, which outlives the release. A folder inside the config's keeps its spelling.
 */
export function dataFolderOf({ folder, settings }: Config): string {
  const real = realPathOf(settings.data_dir);
  return real.startsWith(realPathOf(folder) + sep) ? settings.data_dir : real;
}

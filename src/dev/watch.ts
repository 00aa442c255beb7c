import { readdirSync } from "node:fs";
import { join } from "node:path";
import { type Clock, every } from "../runtime/clock.ts";
import { stampOf } from "../runtime/stamp.ts";

const POLL_MS = 250;
const MOST_ENTRIES = 2000;
const SOURCE_FILE = /\.([cm]?[jt]sx?|py|(ba)?sh)$|^tsconfig.*\.json$/;
const NOT_OURS = /^(\..*|node_modules|venv|__pycache__|dist)$/;

export interface WatchOptions {
  readonly clock: Clock;
  /** Every source file below it counts, since a script's imports, or one that is still missing, cannot be known. */
  readonly folder: string;
  /** Files that are known to matter, wherever they are. */
  files(): readonly string[];
  onChange(): void;
}

/** Polls: unlike file events, that works alike with every editor, file system and runtime. */
export function watchSources({ clock, folder, files, onChange }: WatchOptions): void {
  const look = () => new Map([...sourcesBelow(folder), ...files()].map((path) => [path, stampOf(path)]));
  let before = look();
  every(clock, POLL_MS, () => {
    const now = look();
    // A file that a reload has newly imported is no change; a new source file is.
    const isNewImport = (path: string) => !before.has(path) && files().includes(path);
    const changed = [...now].some(([path, stamp]) => before.get(path) !== stamp && !isNewImport(path));
    before = now;
    if (changed) onChange();
  });
}

function sourcesBelow(root: string): string[] {
  const sources: string[] = [];
  const folders = [root];
  let seen = 0;
  for (const folder of folders) {
    try {
      for (const entry of readdirSync(folder, { withFileTypes: true })) {
        if (++seen > MOST_ENTRIES) return sources;
        if (entry.isDirectory() && !NOT_OURS.test(entry.name)) folders.push(join(folder, entry.name));
        else if (SOURCE_FILE.test(entry.name)) sources.push(join(folder, entry.name));
      }
    } catch {
      // It is gone, or not ours to read.
    }
  }
  return sources;
}

import { fs } from "./fs.ts";

/**
 * Left alone, Bun lets garbage grow to five times the live heap before it collects the old generation. With these, it
 * is under three times. They are read only from the environment, as the process starts.
 */
const HEAP_OPTIONS = { BUN_JSC_heapGrowthMaxIncrease: "1", BUN_JSC_minEdenToOldGenerationRatio: "0.45" };

/** Starts the executable again in this process, with the options. It returns if they are set, or if it cannot. */
export function restartWithSmallerHeap(args: readonly string[]): void {
  if (Object.keys(HEAP_OPTIONS).some((name) => name in process.env) || !losesNothing()) return;
  process.execve?.(process.execPath, [process.argv0, ...args], { ...process.env, ...HEAP_OPTIONS });
}

/** A restart would close a descriptor that we were given, such as that of `--config <(…)`. Bun's own have no file. */
function losesNothing(): boolean {
  try {
    fs.accessSync(process.execPath, fs.constants.X_OK);
    const others = fs.readdirSync("/proc/self/fd").filter((descriptor) => Number(descriptor) > 2);
    // The descriptor that read the folder is listed too, and is closed by now.
    const paths = others.map((descriptor) => `/proc/self/fd/${descriptor}`).filter(fs.existsSync);
    return paths.every((path) => fs.readlinkSync(path).startsWith("anon_inode:"));
  } catch {
    return false;
  }
}

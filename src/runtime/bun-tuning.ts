import { fs } from "./fs.ts";

/**
 * Left alone, Bun lets the heap reach six times what is alive before it collects the old generation. With these options
 * it is under three times. Bun reads them only from the environment, as the process starts.
 */
export const TUNING = { BUN_JSC_heapGrowthMaxIncrease: "1", BUN_JSC_minEdenToOldGenerationRatio: "0.45" };

/** Starts the executable again in this process, with the options. It returns if any is set, or if it cannot. */
export function restartTuned(args: readonly string[]): void {
  if (Object.keys(TUNING).some((name) => name in process.env) || !losesNothing()) return;
  process.execve?.(process.execPath, [process.argv0, ...args], { ...process.env, ...TUNING });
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

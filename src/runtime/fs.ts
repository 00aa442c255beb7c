// Bun fixes what `import { writeSync } from "node:fs"` gives at the first import of that module. A module contract's
// host replaces such functions, so the code that it loads before the contract takes `fs` from here.
import { builtIn } from "./built-in.ts";

export const fs = builtIn<typeof import("node:fs")>("node:fs");

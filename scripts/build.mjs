// Builds dist/agent. `scripts/release.mjs` calls `compile` for the other platforms.
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

const FLAGS = [
  "--compile",
  "--minify",
  "--bytecode",
  "--format=esm",
  // Each command, and the contract host, then maps only its own code.
  "--splitting",
  // A contract's folder must not configure the agent, but its own packages and path aliases have to resolve.
  "--no-compile-autoload-dotenv",
  "--no-compile-autoload-bunfig",
  "--compile-autoload-package-json",
  "--compile-autoload-tsconfig",
];

export function compile(outfile, ...flags) {
  const bun = `${ROOT}node_modules/.bin/bun`;
  execFileSync(bun, ["build", ...FLAGS, ...flags, "--outfile", outfile, "src/main.ts"], {
    cwd: ROOT,
    stdio: "inherit",
  });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) compile("dist/agent");

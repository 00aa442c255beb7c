// Builds dist/agent. `scripts/release.mjs` does the same for the other platforms.
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { recordOrder } from "./training-run.mjs";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

const FLAGS = [
  "--compile",
  "--minify",
  "--bytecode",
  // Bun lets each process allocate as much between collections as the executable has bytecode, or 8 MB at least. All of
  // TypeScript's would make that 17 MB. Functions that are nested deeper are compiled when they are first called.
  "--bytecode-depth=2",
  "--format=esm",
  // Each command, and the contract host, then maps only its own code.
  "--splitting",
  // A contract's folder must not configure the agent, but its own packages and path aliases have to resolve.
  // With --no-compile-autoload-dotenv, Bun would write "development" for each process.env.NODE_ENV that it loads.
  "--compile-exec-argv=--env-file=",
  "--no-compile-autoload-bunfig",
  "--compile-autoload-package-json",
  "--compile-autoload-tsconfig",
  "--conditions=executable",
  "--entry-naming=[name].[ext]",
];

const ENTRIES = ["src/main.ts", "src/host/module/bun-thread.ts"];
const BUN = `${ROOT}node_modules/.bin/bun`;

function compile(outfile, ...flags) {
  const args = ["build", ...FLAGS, ...flags, "--outfile", outfile, ...ENTRIES];
  execFileSync(BUN, args, { cwd: ROOT, stdio: ["ignore", "ignore", "inherit"] });
}

/** Writes what "#embedded" is in the executable: the values that the source works out when they are asked for. */
function embed() {
  const script = `import * as embedded from "./src/host/compiler/embedded.ts";
    for (const [name, make] of Object.entries(embedded))
      await Bun.write(Bun.stdout, \`export const \${name} = async () => (\${JSON.stringify(await make())});\\n\`);`;
  mkdirSync(`${ROOT}dist`, { recursive: true });
  writeFileSync(`${ROOT}dist/embedded.js`, execFileSync(BUN, ["-e", script], { cwd: ROOT, maxBuffer: 1 << 24 }));
}

/** Gives a function that builds an executable, with its bytecode in the order of a real run. */
export async function train() {
  embed();
  const folder = mkdtempSync(join(tmpdir(), "prime-agent-build-"));
  process.on("exit", () => rmSync(folder, { recursive: true }));
  compile(join(folder, "agent"));
  const orders = await recordOrder(join(folder, "agent"), folder);
  return (outfile, ...flags) => {
    compile(outfile, ...orders.map((order) => `--bytecode-order=${order}`), ...flags);
    console.log(`built ${outfile}`);
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const build = await train();
  build("dist/agent");
}

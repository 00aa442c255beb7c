// Builds dist/agent. `scripts/release.mjs` calls `build` for the other platforms.
import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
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

const ORDER = `${ROOT}dist/bytecode.order`;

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

/** Records which functions a start uses. With their bytecode laid out together, an idle agent takes 2 MB less. */
export function train() {
  embed();
  const folder = mkdtempSync(join(tmpdir(), "prime-agent-build-"));
  compile(join(folder, "agent"));
  const settings = {
    server_address: "unix:nowhere",
    chain_id: "a",
    smart_contract_id: "a",
    api_key: "a",
    data_dir: folder,
  };
  writeFileSync(
    join(folder, "config.yaml"),
    Object.entries(settings)
      .map((pair) => `${pair.join(": ")}\n`)
      .join(""),
  );
  const flags = [
    "--max-reconnect-attempts=1",
    "--reconnect-delay-seconds=0.01",
    `--contract=${ROOT}examples/orders/process.ts`,
  ];
  const { stderr } = spawnSync(join(folder, "agent"), flags, { cwd: folder, env: { BUN_BYTECODE_ORDER_OUT: ORDER } });
  rmSync(folder, { recursive: true });
  if (!String(stderr).includes("giving up")) throw new Error(`the agent did not get as far as dialling:\n${stderr}`);
}

/** Call `train` first. */
export function build(outfile, ...flags) {
  compile(outfile, `--bytecode-order=${ORDER}`, ...flags);
  console.log(`built ${outfile}`);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  train();
  build("dist/agent");
}

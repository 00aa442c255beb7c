// Holds src/ to the rules in docs/architecture.md. Import cycles are Biome's to find.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

/** The folders and files whose code each folder may use. Types may come from anywhere but cli/. */
const MAY_USE = {
  runtime: [],
  transaction: [],
  config: ["runtime/"],
  observe: ["runtime/"],
  engine: ["runtime/", "transaction/"],
  journal: ["runtime/", "transaction/"],
  host: ["runtime/", "transaction/"],
  link: ["runtime/", "config/"],
  service: ["runtime/", "config/"],
  cluster: ["runtime/", "config/", "transaction/"],
  // Of the child's code, the agent's side takes the protocols, and the code that it sends as text.
  contract: [
    "runtime/",
    "config/",
    "transaction/",
    "host/protocol.ts",
    "host/messages.ts",
    "host/short-lines.ts",
    "host/lines.ts",
    "host/python/",
    "host/script/protocol.ts",
    "host/compiler/messages.ts",
    "host/node/urls.ts",
  ],
  author: ["runtime/", "config/", "transaction/", "engine/", "journal/", "contract/types.ts"],
  dev: ["runtime/", "config/", "transaction/", "author/"],
  daemon: [
    "runtime/",
    "config/",
    "transaction/",
    "observe/",
    "engine/",
    "journal/",
    "link/",
    "cluster/",
    "contract/",
    "dev/",
  ],
};
/** The only built-in module that transaction/ and engine/ may use: they do no I/O of their own. */
const WITHOUT_IO = { folders: ["transaction", "engine"], builtIn: "node:crypto" };
const PACKAGE_OWNERS = {
  "@connectrpc/": ["link", "dev"],
  "@nats-io/": ["cluster"],
  "typescript-js": ["host"],
  "bun:": ["runtime"],
  "node:sqlite": ["journal"],
};
const IMPORT = /^(?:import|export) (type )?(?:[^;"]*? from )?"([^"]+)"|\bimport\("([^"]+)"\)/gm;

function* faultsOf(file) {
  const text = readFileSync(join("src", file), "utf8");
  const [folder] = file.split("/");
  const wiresAll = folder === "cli" || folder === file;
  if (!wiresAll && !MAY_USE[folder]) yield `${folder}/ is not in the table of folders`;
  if (folder !== "runtime" && /\b(Bun|Deno)\.[a-zA-Z]/.test(text)) yield "only runtime/ may name Bun or Deno";
  for (const [, typeOnly, fixed, dynamic] of text.matchAll(IMPORT)) {
    const specifier = fixed ?? dynamic;
    const owners = Object.entries(PACKAGE_OWNERS).find(([prefix]) => specifier.startsWith(prefix))?.[1];
    if (owners && !owners.includes(folder)) yield `only ${owners.join(" and ")} may import ${specifier}`;
    if (WITHOUT_IO.folders.includes(folder) && specifier.startsWith("node:") && specifier !== WITHOUT_IO.builtIn)
      yield `${folder}/ does no I/O, so it may not import ${specifier}`;
    const target = relative("src", join("src", dirname(file), specifier));
    if (!specifier.startsWith(".") || target.startsWith("..") || wiresAll) continue;
    const allowed = [`${folder}/`, ...(MAY_USE[folder] ?? [])].some((prefix) => target.startsWith(prefix));
    if (target.startsWith("cli/") || !(allowed || typeOnly)) yield `${folder}/ may not import ${target}`;
  }
}

/** Most other built-in modules load Node's streams, which would cost each contract's process a megabyte or more. */
const LEAN_HOST = {
  entries: ["src/host/module/main.ts", "src/runtime/bun.ts"],
  mayLoad: ["node:module", "node:path", "node:async_hooks", "bun:ffi"],
};

function* faultsOfHost() {
  const loaded = new Set(LEAN_HOST.entries);
  // The set grows while it is walked.
  for (const file of loaded) {
    for (const [, typeOnly, specifier] of readFileSync(file, "utf8").matchAll(IMPORT)) {
      if (typeOnly || !specifier) continue;
      if (specifier.startsWith(".")) loaded.add(join(dirname(file), specifier));
      else if (!LEAN_HOST.mayLoad.includes(specifier))
        yield `${file}: every module contract's process loads this file, so it may not import ${specifier}`;
    }
  }
}

const files = readdirSync("src", { recursive: true }).filter((file) => file.endsWith(".ts"));
const faults = files.flatMap((file) => [...faultsOf(file)].map((fault) => `src/${file}: ${fault}`));
faults.push(...faultsOfHost());
console.log(faults.join("\n") || `the imports of ${files.length} files follow the rules`);
process.exitCode = faults.length > 0 ? 1 : 0;

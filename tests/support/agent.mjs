// Starts the agent under test: the compiled executable, or the source on Deno.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { API_KEY, fixture, Prime } from "./prime.mjs";
import { until } from "./wait.mjs";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const ON_DENO = process.env.TEST_RUNTIME === "deno";
/** The compiled executable, with contract_runtime: node. */
export const ON_NODE = process.env.TEST_RUNTIME === "node";
export const AGENT = ON_DENO
  ? [join(ROOT, "node_modules/deno/deno"), "run", "--quiet", "--allow-all", join(ROOT, "src/main.ts")]
  : [join(ROOT, "dist/agent")];
export const PUPPET = { "process.js": readFileSync(fixture("puppet.mjs"), "utf8") };

/** The variables that every process of a test starts with. */
export const CLEAN_ENV = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(AGENT_|NODE_TEST)|_proxy$/i.test(name))),
  DENO_NO_UPDATE_CHECK: "1",
};
const folders = [];
process.on("exit", () => {
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
});

/** A temporary folder with these files. */
export class Folder {
  path = mkdtempSync(join(tmpdir(), "agent-test-"));

  constructor(files = {}) {
    folders.push(this.path);
    for (const [name, text] of Object.entries(files)) this.write(name, text);
  }

  at(name) {
    return join(this.path, name);
  }

  write(name, text = "") {
    mkdirSync(dirname(this.at(name)), { recursive: true });
    writeFileSync(this.at(name), text);
  }

  read(name) {
    return existsSync(this.at(name)) ? readFileSync(this.at(name), "utf8") : "";
  }

  configure(address, settings = {}) {
    const defaults = {
      chain_id: "chain",
      smart_contract_id: "contract",
      api_key: API_KEY,
      reconnect_delay_seconds: 0.05,
      max_backoff_seconds: 0.2,
      contract_runtime: ON_NODE ? (process.env.TEST_NODE ?? "node") : undefined,
    };
    const all = Object.entries({ server_address: address, ...defaults, ...settings }).filter(
      ([, value]) => value !== undefined,
    );
    this.write("config.yaml", all.map(([key, value]) => `${key}: ${JSON.stringify(value)}\n`).join(""));
    return this;
  }

  /** What the puppet contract noted, as [what, id, pid]. */
  get notes() {
    return this.read("runs.log")
      .split("\n")
      .filter(Boolean)
      .map((line) => line.split(" "));
  }

  /** The ids that the puppet contract started, in order. */
  get starts() {
    return this.notes.filter(([what]) => what === "start").map(([, id]) => id);
  }

  started(id) {
    return until(() => this.starts.includes(id), `${id} to start`);
  }
}

export class Process {
  stdout = "";
  stderr = "";
  status;

  constructor(t, argv, { cwd, env, input } = {}) {
    this.child = spawn(argv[0], argv.slice(1), { cwd, env: { ...CLEAN_ENV, ...env } });
    this.pid = this.child.pid;
    this.child.stdin.on("error", () => {}).end(input);
    for (const name of ["stdout", "stderr"]) {
      this.child[name].setEncoding("utf8").on("data", (text) => {
        this[name] += text;
      });
    }
    this.exited = new Promise((resolve, reject) => {
      this.child.on("error", reject).on("close", (status, signal) => {
        this.status = status ?? signal;
        resolve(this.status);
      });
    });
    t.after(() => this.stop("SIGKILL"));
  }

  get output() {
    return this.stdout + this.stderr;
  }

  get logs() {
    return this.stderr
      .split("\n")
      .slice(0, -1)
      .filter((line) => line.startsWith("{"))
      .map((line) => JSON.parse(line));
  }

  /** Waits for output that matches, and gives the match. */
  says(pattern) {
    const missing = () => `${pattern} in:\n${this.output.slice(-3000)}`;
    return until(
      () => this.output.match(pattern) ?? (this.status !== undefined && assert.fail(`it exited without ${missing()}`)),
      missing,
    );
  }

  stop(signal = "SIGTERM") {
    this.child.kill(signal);
    return this.exited;
  }
}

export function start(t, folder, args = ["--config", "config.yaml"], options = {}) {
  return new Process(t, [...AGENT, ...args], { cwd: folder.path, ...options });
}

/** Runs a command to its end. */
export async function run(t, folder, args, options) {
  const command = start(t, folder, args, options);
  await command.exited;
  return command;
}

/** A Prime, a folder and a running agent. */
export async function setUp(t, { files = PUPPET, settings, prime: primeOptions, env } = {}) {
  const prime = await Prime.start(t, primeOptions);
  const folder = new Folder(files).configure(prime.address, settings);
  return { prime, folder, agent: start(t, folder, undefined, { env }) };
}

export function isAlive(pid) {
  try {
    return !/^\d+ \(.*\) Z/.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

export async function httpOf(agent) {
  const [, port] = await agent.says(/metrics on port (\d+)/);
  return (path) => fetch(`http://127.0.0.1:${port}${path}`);
}

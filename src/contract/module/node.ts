// Finds the user's Node, and starts a host on it.
import { ConfigError } from "../../config/error.ts";
import type { NodeHost } from "../../host/compiler/messages.ts";
import type { NodeStart } from "../../host/node/main.ts";
import { hooksUrl, MAIN_THREAD_HOOKS_URL } from "../../host/node/urls.ts";
import { TO_HOST_DESCRIPTOR } from "../../host/protocol.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { findProgram } from "../find.ts";
import type { HostCommand } from "../hosts/channel.ts";
import { outputOf, type ToolOptions } from "./tools.ts";

const OLDEST_NODE = 18;
const PROBE_TIMEOUT_MS = 30_000;
const PROBE = `var v = process.versions;
console.log("node", v.bun || v.deno ? "other" : v.node, typeof require("module").register)`;

export interface Node {
  readonly path: string;
  readonly major: number;
  /** Whether it has `module.register`, as from 18.19 and 20.6. */
  readonly registersHooks: boolean;
}

/** `setting` is "node" or a path. Throws a ConfigError if that is not a Node that will do. */
export async function findNode(setting: string, options: ToolOptions): Promise<Node> {
  const fault = (text: string) =>
    new ConfigError(
      `contract_runtime: ${text}; install Node ${OLDEST_NODE} or later, give its path, or choose built-in`,
    );
  const path = findProgram(setting, options.folder);
  if (!path) throw fault(setting === "node" ? "there is no node on the PATH" : `there is no program at ${setting}`);
  const probe = { name: path, argv: [path, "-e", PROBE], timeoutMs: PROBE_TIMEOUT_MS };
  const output = await outputOf(probe, options).catch((error) => {
    throw fault(reasonOf(error));
  });
  const [, version, register] = /^node (\d+\.\S+) (\w+)\r?$/m.exec(output) ?? [];
  if (!version) throw fault(`${path} is not Node`);
  const major = Number.parseInt(version, 10);
  if (major < OLDEST_NODE) throw fault(`${path} is Node ${version}, which is too old`);
  return { path, major, registersHooks: register === "function" };
}

/** Reads the host's code from the channel, and runs it. Only this much has to be text, since it goes in an argument. */
const BOOTSTRAP = `((require, size) => {
  const bytes = Buffer.alloc(size);
  for (let filled = 0; filled < size; ) {
    try {
      filled += require("node:fs").readSync(${TO_HOST_DESCRIPTOR}, bytes, filled, size - filled) || process.exit(1);
    } catch (error) {
      if (error.code !== "EAGAIN") throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
  const { host, ...start } = JSON.parse(bytes);
  const { main } = (0, eval)(host)(require, (url) => import(url));
  queueMicrotask(() => main(start));
})(require, Number(process.argv.pop()))`;

const REQUIRE = 'import { createRequire } from "node:module"; const require = createRequire(process.execPath);';

export function nodeCommand(node: Node, code: NodeHost, start: Omit<NodeStart, "loader">): HostCommand {
  const preamble = JSON.stringify({ ...code, ...start });
  // The compiled files would not fit in an argument, so a thread of hooks compiles those that it loads.
  const oldHooks = () =>
    node.major < 20 ? MAIN_THREAD_HOOKS_URL : hooksUrl(code.loader, { ...start.compilation, files: {} });
  // An older Node starts the hooks on its command line only for code that is an ES module.
  const program = node.registersHooks
    ? ["-e", BOOTSTRAP]
    : ["--experimental-loader", oldHooks(), "--input-type=module", "-e", `${REQUIRE}\n${BOOTSTRAP}`];
  return { argv: [node.path, ...program, start.path, String(Buffer.byteLength(preamble))], preamble };
}

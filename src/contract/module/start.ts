// Starts a module contract: compiles it where that is needed, and makes the command of its hosts.
import { realpathSync } from "node:fs";
import type { NodeHost, Program } from "../../host/compiler/messages.ts";
import type { Compilation } from "../../host/module/compilation.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { type ModuleFormat, NEEDS_ES_MODULE, TYPESCRIPT_FILE } from "../../runtime/loading/compiled.ts";
import { lastingPathOf } from "../../runtime/own-executable.ts";
import { TRY_NODE } from "../../transaction/runtime-gaps.ts";
import type { Contract } from "../find.ts";
import type { HostCommand } from "../hosts/channel.ts";
import type { ContractRunner } from "../options.ts";
import { findNode, nodeCommand } from "./node.ts";
import { findTsconfig, replacementWarning } from "./project.ts";
import { askCompiler, type ToolOptions } from "./tools.ts";

export interface ModuleOptions extends Omit<ToolOptions, "folder"> {
  readonly settings: { readonly contract_runtime: string };
  emit(event: { type: "warning"; message: string }): void;
}

export async function startModule(
  contract: Contract,
  options: ModuleOptions,
  startHosts: (command: HostCommand) => Promise<ContractRunner>,
): Promise<ContractRunner> {
  const { runtime, settings, emit } = options;
  const tools = { ...options, folder: contract.folder };
  const node = settings.contract_runtime === "built-in" ? undefined : await findNode(settings.contract_runtime, tools);
  const replacement = node ? undefined : replacementWarning(contract, runtime);
  if (replacement) emit({ type: "warning", message: replacement });

  const tsconfig = /\.[cm]?[jt]sx?$/.test(contract.path) ? findTsconfig(contract) : undefined;
  if (!node && !tsconfig) return await startHosts({ argv: [...runtime.moduleHost, contract.path] }).catch(explainCrash);

  const entry = realpathSync(contract.path);
  const compile = async (format?: ModuleFormat): Promise<Program> =>
    tsconfig || TYPESCRIPT_FILE.test(entry)
      ? await askCompiler<Program>({ want: "program", entry, tsconfig, format }, tools)
      : { files: {}, aliases: [], warnings: [] };
  const nodeHost = node && askCompiler<NodeHost>({ want: "node host" }, tools);
  const [program, code] = await Promise.all([compile(), nodeHost]);
  for (const message of program.warnings) emit({ type: "warning", message });

  const start = ({ warnings: _, ...compiled }: Program) => {
    const compilation: Compilation = {
      ...compiled,
      compiler: runtime.moduleHost.map(lastingPathOf),
      compilesPackages: !!node,
    };
    if (node && code) return startHosts(nodeCommand(node, code, { path: entry, compilation }));
    const preamble = JSON.stringify(compilation);
    const argv = [...runtime.moduleHost, entry, String(Buffer.byteLength(preamble))];
    return startHosts({ argv, preamble }).catch(explainCrash);
  };
  try {
    return await start(program);
  } catch (error) {
    // host/compiler/formats.ts has the rule. Whether a package has a top-level await shows only when it is loaded.
    if (program.format || program.files[entry] === undefined || !NEEDS_ES_MODULE.test(reasonOf(error))) throw error;
    const message = `the contract imports an ES module that require() cannot load, so it is loaded again, as ES modules`;
    emit({ type: "warning", message });
    return await start(await compile("module"));
  }
}

/** An addon that calls a function which the runtime lacks ends the process, and leaves no error to catch. */
function explainCrash(error: unknown): never {
  if (!/^it (exited with status 127|was killed by SIG(SEGV|ABRT|ILL|TRAP|BUS))/.test(reasonOf(error))) throw error;
  throw new Error(`${reasonOf(error)}, perhaps in a native addon that the built-in runtime cannot load; ${TRY_NODE}`);
}

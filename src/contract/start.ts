import { ConfigError } from "../config/error.ts";
import type { Settings } from "../config/settings.ts";
import { shortPath } from "../config/text-file.ts";
import { reasonOf } from "../runtime/errors.ts";
import { type Contract, namedFiles } from "./find.ts";
import type { HostCommand } from "./hosts/channel.ts";
import { HostPool } from "./hosts/pool.ts";
import { startModule } from "./module/start.ts";
import type { ContractRunner, RunnerOptions } from "./options.ts";
import { Children, type ChildrenOptions } from "./process/children.ts";
import { commandFor } from "./process/command.ts";
import { CAN_LIMIT_MEMORY } from "./process/groups.ts";

export type StartOptions = Omit<RunnerOptions, "children" | "namedFiles"> &
  Pick<ChildrenOptions, "runtime" | "env" | "apiKey"> & {
    readonly settings: Pick<Settings, "contract_runtime">;
  };

/** Loads a contract and gives the runner for its kind. Throws a ConfigError if it cannot be loaded. */
export async function startContract(contract: Contract, options: StartOptions): Promise<ContractRunner> {
  if (options.settings.contract_memory_mb > 0 && !CAN_LIMIT_MEMORY)
    options.emit({ type: "warning", message: "contract_memory_mb has no effect on Windows" });
  try {
    if (contract.kind === "module") {
      return await startModule(contract, options, (command) => startHosts(contract, command, options));
    }
    if (options.settings.contract_runtime !== "built-in") {
      const message = `contract_runtime has no effect on a ${contract.kind} contract; it is for JavaScript and TypeScript modules`;
      options.emit({ type: "warning", message });
    }
    // The code for the other kinds takes memory only in an agent that runs one.
    if (contract.kind === "python") {
      const { pythonHost } = await import("./hosts/python.ts");
      return await startHosts(contract, pythonHost(contract), options);
    }
    if (contract.kind === "host") return await startHosts(contract, { argv: commandFor(contract).argv }, options);
    const { startScript } = await import("./scripts/start.ts");
    return await withChildren(contract, options, (given) => startScript(contract, given, options.runtime));
  } catch (error) {
    if (error instanceof ConfigError) throw error;
    throw new ConfigError(`${shortPath(contract.path)} cannot be loaded: ${reasonOf(error)}`);
  }
}

function startHosts(contract: Contract, command: HostCommand, options: StartOptions): Promise<ContractRunner> {
  return withChildren(contract, options, async (given) => {
    const pool = new HostPool(command, given);
    await pool.start();
    return pool;
  });
}

/** Leaves no process behind if the runner does not start. */
async function withChildren(
  contract: Contract,
  options: StartOptions,
  start: (options: RunnerOptions) => Promise<ContractRunner>,
): Promise<ContractRunner> {
  const { folder } = contract;
  const children = new Children({ ...options, folder, memoryMb: options.settings.contract_memory_mb });
  try {
    return await start({ ...options, children, namedFiles: namedFiles(contract) });
  } catch (error) {
    children.close();
    throw error;
  }
}

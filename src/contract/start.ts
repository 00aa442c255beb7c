import { ConfigError } from "../config/error.ts";
import { shortPath } from "../config/text-file.ts";
import { reasonOf } from "../runtime/errors.ts";
import type { Runtime } from "../runtime/runtime.ts";
import type { Contract } from "./find.ts";
import type { HostCommand } from "./hosts/channel.ts";
import { HostPool } from "./hosts/pool.ts";
import { pythonHost } from "./hosts/python.ts";
import type { ContractRunner, RunnerOptions } from "./options.ts";
import { Children, type ChildrenOptions } from "./process/children.ts";
import { commandFor } from "./process/command.ts";
import { loadProgram } from "./scripts/program.ts";
import { ScriptRunner } from "./scripts/runner.ts";

export type StartOptions = Omit<RunnerOptions, "children"> & Pick<ChildrenOptions, "runtime" | "env" | "apiKey">;

/** Loads a contract and gives the runner for its kind. Throws a ConfigError if it cannot be loaded. */
export async function startContract(contract: Contract, options: StartOptions): Promise<ContractRunner> {
  const children = new Children({ ...options, folder: contract.folder, memoryMb: options.settings.contract_memory_mb });
  const runnerOptions = { ...options, children };
  try {
    if (contract.kind === "script" || contract.kind === "stdin") {
      return new ScriptRunner(await loadProgram(contract, runnerOptions), runnerOptions);
    }
    const pool = new HostPool(hostCommand(contract, options.runtime), runnerOptions);
    await pool.start();
    return pool;
  } catch (error) {
    children.close();
    if (error instanceof ConfigError) throw error;
    throw new ConfigError(`${shortPath(contract.path)} cannot be loaded: ${reasonOf(error)}`);
  }
}

function hostCommand(contract: Contract, runtime: Runtime): HostCommand {
  if (contract.kind === "module") return { argv: [...runtime.moduleHost, contract.path] };
  return contract.kind === "python" ? pythonHost(contract) : { argv: commandFor(contract).argv };
}

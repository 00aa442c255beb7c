import { ConfigError } from "../config/error.ts";
import { shortPath } from "../config/text-file.ts";
import pythonHost from "../host/python/host.py" with { type: "text" };
import { reasonOf } from "../runtime/errors.ts";
import type { Runtime } from "../runtime/runtime.ts";
import type { Contract } from "./find.ts";
import { HostPool } from "./hosts/pool.ts";
import type { ContractRunner, RunnerOptions } from "./options.ts";
import { Children, type ChildrenOptions } from "./process/children.ts";
import { commandFor, findPython } from "./process/command.ts";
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

function hostCommand(contract: Contract, runtime: Runtime): readonly string[] {
  if (contract.kind === "module") return [...runtime.moduleHost, contract.path];
  // -B: bytecode is cached by the second, so a quick edit could go unseen.
  if (contract.kind === "python") return [findPython(contract), "-B", "-u", "-c", pythonHost, contract.path];
  return commandFor(contract).argv;
}

import type { Runtime } from "../../runtime/runtime.ts";
import type { Contract } from "../find.ts";
import type { RunnerOptions } from "../options.ts";
import { CallServer } from "./call-server.ts";
import { loadProgram } from "./program.ts";
import { ScriptRunner } from "./runner.ts";

/** For the kinds of contract that get a process for each transaction. */
export async function startScript(contract: Contract, options: RunnerOptions, runtime: Runtime): Promise<ScriptRunner> {
  const program = await loadProgram(contract, options);
  const calls = new CallServer(runtime);
  await calls.listen();
  return new ScriptRunner(program, calls, options);
}

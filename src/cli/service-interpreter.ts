// A service has neither the installing user's home folder nor their PATH, and a contract's interpreter may need either.
import { execFileSync } from "node:child_process";
import { existsSync, realpathSync } from "node:fs";
import { basename, isAbsolute, resolve } from "node:path";
import { ConfigError } from "../config/error.ts";
import type { Config } from "../config/load.ts";
import { findContract, findProgram } from "../contract/find.ts";
import { commandFor, findPython } from "../contract/process/command.ts";
import { isPublic, isWithin } from "../service/copy-list.ts";
import { realNode } from "../service/node.ts";
import type { Plan } from "../service/plan.ts";
import { searchPathOf } from "../service/programs.ts";

const NODE_LIBRARIES = ["-p", 'process.report.getReport().sharedObjects.join("\\n")'];
const PYTHON_LIBRARY = ["-I", "-c", "import os, sysconfig; print(os.path.realpath(sysconfig.get_path('stdlib')))"];
const ANSWER_TIMEOUT_MS = 30_000;

/** The service would get the program and not its libraries, and would fail only after the running version had stopped. */
export function refuseHiddenLibraries(plan: Plan, config: Config): void {
  const contract = findContract(config);
  const { contract_runtime: runtime } = config.settings;
  if (contract.kind === "module" && runtime !== "built-in") {
    const node = realNode(runtime, config.folder);
    const hidden = hiddenLibrary(plan, node, NODE_LIBRARIES);
    if (!hidden) return;
    throw new ConfigError(
      `contract_runtime: ${node} needs ${hidden}, which the service could not read; use a Node that every user can ` +
        "read, such as one under /opt, or a build that is a single file",
    );
  }
  if (contract.kind === "python") {
    const python = findPython(contract);
    const hidden = isCopied(plan, python) && hiddenLibrary(plan, python, PYTHON_LIBRARY);
    if (!hidden) return;
    throw new ConfigError(
      `${python} needs ${hidden}, which the service could not read; make the venv again with a Python that every ` +
        "user can read, such as /usr/bin/python3",
    );
  }
}

/** Says so if the name of the contract's interpreter means another program to the installed service. */
export function interpreterDifference(plan: Plan, config: Config): string | undefined {
  const contract = findContract(config);
  if (contract.kind === "module") return undefined;
  const [yours = ""] = contract.kind === "python" ? [findPython(contract)] : commandFor(contract).argv;
  const name = basename(yours);
  if (isCopied(plan, yours) || findProgram(name, config.folder) !== yours) return undefined;
  const theirs = findProgram(name, plan.places.contract, searchPathOf(plan.places.unit));
  if (!theirs || realpathSync(theirs) === realpathSync(yours)) return undefined;
  return `${name} is ${theirs} on the service's PATH, and ${yours} on yours`;
}

function hiddenLibrary(plan: Plan, program: string, question: string[]): string | undefined {
  const options = { env: { PATH: process.env.PATH }, timeout: ANSWER_TIMEOUT_MS };
  const lines = String(execFileSync(program, question, options)).split("\n");
  // Node also names the kernel's own library, which is no file.
  const libraries = lines.filter((line) => isAbsolute(line) && existsSync(line)).map((path) => resolve(path));
  return libraries.find((path) => !isPublic(path) && !isCopied(plan, path));
}

function isCopied({ copies }: Plan, path: string): boolean {
  return copies.some(({ from }) => isWithin(from, path));
}

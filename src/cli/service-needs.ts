// Whether a service will have the programs and files that its contract starts with. It has neither the user's home
// folder nor their PATH, and a script would otherwise show that only by failing each transaction.
import { existsSync } from "node:fs";
import { basename, dirname, isAbsolute, join, resolve } from "node:path";
import type { Config } from "../config/load.ts";
import { type Contract, findContract, findProgram, isFile, isRunnable } from "../contract/find.ts";
import { findVenvPython } from "../contract/process/command.ts";
import { afterEnv, interpreterLineIn, readHead } from "../contract/process/interpreter-line.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { librariesOf } from "../service/libraries.ts";
import { realNode } from "../service/node.ts";
import type { Plan } from "../service/plan.ts";
import { ServiceView } from "../service/view.ts";

/** An interpreter may itself be a script with a #! line. Linux allows this many in a row. */
const MOST_INTERPRETERS = 5;

/** These take a script as their first argument. That of another program may be a lock or a log, which it makes itself. */
const INTERPRETER = /^(node(js)?|python|(ba|da|k|z|a)?sh|ruby|perl|php|lua)[\d.]*$/;

export interface Findings {
  /** The contract could not start. */
  readonly faults: string[];
  /** It may run in another way than by hand. */
  readonly warnings: string[];
}

export function checkNeeds(plan: Plan, config: Config): Findings {
  const contract = findContract(config);
  const { contract_runtime: runtime } = config.settings;
  const view = new ServiceView(plan);
  const check = new NeedsCheck(view, contract);
  if (contract.args) check.commandList(config.settings.contract as readonly string[]);
  else if (contract.kind === "python") check.python();
  else if (contract.kind !== "module") check.interpreterOf(contract.path);
  else if (runtime !== "built-in") check.libraries(realNode(runtime, contract.folder), { isCopied: true });
  const { faults, warnings } = check;
  return view.isWidened ? { faults: [], warnings: [...faults, ...warnings] } : check;
}

class NeedsCheck implements Findings {
  readonly faults: string[] = [];
  readonly warnings: string[] = [];
  #interpreters = 0;

  constructor(
    private readonly view: ServiceView,
    private readonly contract: Contract,
  ) {}

  python(): void {
    const inVenv = findVenvPython(this.contract);
    this.#command([inVenv ?? "python3"], (word) => this.view.placeOf(word));
  }

  commandList(words: readonly string[]): void {
    const { folder } = this.contract;
    // The unit rewrites the absolute paths in the list to those of the copies.
    const forService = (word: string) => (isAbsolute(word) ? this.view.placeOf(word) : word);
    this.#command(words, forService);

    const [program = "", ...args] = afterEnv(words).command;
    const script = INTERPRETER.test(basename(program)) ? args.find((word) => !word.startsWith("-")) : undefined;
    for (const word of args.filter((arg) => isFile(resolve(folder, arg)) && !this.view.sourceOf(forService(arg)))) {
      const lack = `the contract's command names ${word}, which the service would not have`;
      if (word === script) this.faults.push(`${lack}. ${this.view.whyMissing(forService(word))}`);
      else
        this.warnings.push(
          `${lack}. If the contract reads that file and does not make it, put it in the config's folder`,
        );
    }
  }

  interpreterOf(file: string): void {
    const words = ++this.#interpreters <= MOST_INTERPRETERS && isFile(file) && interpreterLineIn(readHead(file));
    // Nothing rewrites a #! line, so an absolute path in it means the original and not the copy.
    if (words) this.#command(words, (word) => word);
  }

  /** A program that is copied finds its libraries among the copies, if they are in the same folder. */
  libraries(program: string, { isCopied }: { isCopied: boolean }): void {
    const libraries = librariesOf(program).map((path) => ({ path, place: isCopied ? this.view.placeOf(path) : path }));
    const lacking = libraries.find(({ place }) => !this.view.sourceOf(place));
    const closed = libraries.find(({ place }) => !this.view.isSurelyReadable(place));
    const remedy = venvOf(program)
      ? "Make the venv again with a Python that every user can read, such as /usr/bin/python3"
      : "Install it where every user can read it, such as under /opt";
    if (lacking) this.faults.push(`${program} needs ${lacking.path}, which the service would not have. ${remedy}`);
    else if (closed) this.warnings.push(`${program} needs ${closed.path}, which not every user can read`);
  }

  /** `forService` gives a word as the service will have it. */
  #command(words: readonly string[], forService: (word: string) => string): void {
    const [name] = afterEnv(words).command;
    if (name === undefined) return;
    const place = name.includes("/") ? forService(name) : this.#searchFor(name);
    if (place === undefined) return;
    const program = this.view.sourceOf(place);
    if (!program) {
      const why = this.view.whyMissing(place);
      this.faults.push(`the contract is started by ${name}, which the service would not have. ${why}`);
      return;
    }
    this.libraries(program, { isCopied: program !== place });
    this.interpreterOf(program);
  }

  /** Gives the program's place on the service's PATH. */
  #searchFor(name: string): string | undefined {
    const yours = findProgram(name, this.contract.folder);
    const places = this.view.searchPath.map((folder) => join(folder, name));
    const place = places.find((path) => isRunnable(this.view.sourceOf(path) ?? ""));
    const theirs = place && this.view.sourceOf(place);
    const choose = this.contract.kind === "python" ? "Give the contract a venv named .venv" : "Name it by its path";
    const remedy = `${choose}, or set PATH in a drop-in of the unit`;
    if (!theirs) this.faults.push(`the contract is started by ${name}, which is not on the service's PATH. ${remedy}`);
    else if (yours && !isSameProgram(yours, theirs))
      this.warnings.push(`${name} differs: it is ${yours} on your PATH, and ${place} on the service's. ${remedy}`);
    return place;
  }
}

function venvOf(program: string): string | undefined {
  const folder = dirname(dirname(program));
  return existsSync(join(folder, "pyvenv.cfg")) ? realPathOf(folder) : undefined;
}

/** The Python of a venv is a link to another one, but has its own packages. */
function isSameProgram(one: string, other: string): boolean {
  return realPathOf(one) === realPathOf(other) && venvOf(one) === venvOf(other);
}

import { basename, extname, join } from "node:path";
import { ConfigError } from "../../config/error.ts";
import { shortPath } from "../../config/text-file.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { type Contract, findProgram, isRunnable } from "../find.ts";
import { afterEnv, interpreterLineIn, readHead } from "./interpreter-line.ts";

export interface Command {
  readonly argv: readonly string[];
  /** Present when the contract is a file that Bash runs: Bash with the options of the #! line. */
  readonly bash?: readonly string[];
}

/** How to start a contract that is a program. The #! line is read here, so that its faults get their real names. */
export function commandFor({ path, args, folder }: Contract): Command {
  if (args) return { argv: [path, ...args] };
  const fault = (text: string) => new ConfigError(`${shortPath(path)}: ${text}`);
  let head: string;
  try {
    head = readHead(path);
  } catch (error) {
    throw fault(`cannot be read: ${reasonOf(error)}`);
  }
  if (/^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)/.test(head))
    throw fault("starts with a byte-order mark; save it as plain UTF-8");

  const isShellFile = /^\.(ba)?sh$/i.test(extname(path));
  const words = interpreterLineIn(head) ?? (isShellFile ? ["bash"] : undefined);
  if (!words) {
    if (!isRunnable(path) || /^[\t\n\r -~]*$/.test(head)) {
      throw fault("cannot be run: it needs a #! line, or must be a program with the run bit (chmod +x)");
    }
    return { argv: [path] };
  }

  const { command, assignments } = afterEnv(words);
  const [name = "", ...options] = command;
  const isShell = /^(ba|da|k|z|a)?sh$/.test(basename(name));
  if (isShell && /^[^\n]*\r\n/.test(head)) {
    throw fault("has Windows (CRLF) line ends, which a shell cannot run; convert them to LF, with dos2unix for one");
  }
  // The Bash template runs process.sh with Bash, whatever its first line says.
  const preferred = isShellFile && basename(name) === "sh" ? findProgram("bash", folder) : undefined;
  const interpreter = preferred ?? findProgram(name, folder);
  if (!interpreter)
    throw fault(`its interpreter ${JSON.stringify(name)} is missing; install it, or correct the #! line`);
  const env = assignments.length > 0 ? [words[0] ?? "", ...assignments] : [];
  const runner = [...env, interpreter, ...options];
  return { argv: [...runner, path], ...(/^bash(\.exe)?$/.test(basename(interpreter)) && { bash: runner }) };
}

/** The Python of the contract's venv, if it has one. */
export function findVenvPython({ folder, path }: Contract): string | undefined {
  const inVenv = process.platform === "win32" ? "Scripts/python.exe" : "bin/python";
  const venvs = [folder, join(path, "..")].flatMap((base) => ["venv", ".venv"].map((name) => join(base, name, inVenv)));
  return venvs.find(isRunnable);
}

export function findPython(contract: Contract): string {
  const name = process.platform === "win32" ? "python" : "python3";
  const python = findVenvPython(contract) ?? findProgram(name, contract.folder);
  if (python) return python;
  throw new ConfigError(
    `${shortPath(contract.path)}: its interpreter python3 is missing; install it, or create a venv`,
  );
}

import { accessSync, constants, statSync } from "node:fs";
import { delimiter, extname, join, resolve, sep } from "node:path";
import { ConfigError } from "../config/error.ts";
import type { Config } from "../config/load.ts";
import type { Settings } from "../config/settings.ts";
import { shortPath } from "../config/text-file.ts";

export type ContractKind = NonNullable<Settings["contract_kind"]>;

export interface Contract {
  readonly kind: ContractKind;
  /** The contract's file or, for a command, the program. */
  readonly path: string;
  /** Present when the setting is a command with arguments. */
  readonly args?: readonly string[];
  /** Where it runs. */
  readonly folder: string;
}

export const USUAL_FILES = ["src/process.ts", "src/process.js", "process.ts", "process.js", "process.py", "process.sh"];

export function findContract({ folder, settings, origins, path: configPath }: Config): Contract {
  const origin = origins.contract ?? shortPath(configPath);
  const { contract, contract_kind: kind } = settings;
  if (Array.isArray(contract)) {
    const [program = "", ...args] = contract;
    if (kind === "module" || kind === "python") {
      throw new ConfigError(`${origin}: a ${kind} contract is one file; give its path, or choose contract_kind: host`);
    }
    const path = findProgram(program, folder);
    if (!path)
      throw new ConfigError(`${origin}: contract: cannot find a program ${JSON.stringify(program)} that may be run`);
    return { kind: kind ?? "script", path, args, folder };
  }
  if (contract !== undefined && !isFile(contract)) {
    throw new ConfigError(`${origin}: contract: there is no file ${shortPath(contract)}; write a command as a list`);
  }
  const path = contract ?? usualFile(folder, kind);
  return { kind: kind ?? kindOf(path), path, folder };
}

/** The files that the config names: the contract's own or, of a command, the arguments that are files, or else its program. */
export function namedFiles({ path, args = [], folder }: Contract): string[] {
  const files = args.map((argument) => resolve(folder, argument)).filter(isFile);
  return files.length > 0 && !path.startsWith(folder + sep) ? files : [path, ...files];
}

function usualFile(folder: string, kind: ContractKind | undefined): string {
  const present = USUAL_FILES.filter((name) => isFile(join(folder, name)));
  const ofKind = present.filter((name) => kindOf(name) === kind);
  const [only, ...others] = ofKind.length > 0 ? ofKind : present;
  if (only && others.length === 0) return join(folder, only);
  throw new ConfigError(
    only
      ? `${[only, ...others].join(" and ")} could each be the contract; choose with the contract setting`
      : `no contract in ${folder}: looked for ${USUAL_FILES.join(", ")}; name one with the contract setting`,
  );
}

function kindOf(path: string): ContractKind {
  const extension = extname(path).toLowerCase();
  return /^\.[cm]?[jt]s$/.test(extension) ? "module" : extension === ".py" ? "python" : "script";
}

export function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

export function isRunnable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return isFile(path);
  } catch {
    return false;
  }
}

/** Finds a program as a shell in that folder would. */
export function findProgram(name: string, folder: string): string | undefined {
  const places = /[\\/]/.test(name) ? [folder] : (process.env.PATH ?? "/usr/bin:/bin").split(delimiter);
  const endings = process.platform === "win32" ? [".exe", ""] : [""];
  return places.flatMap((place) => endings.map((ending) => resolve(folder, place, name + ending))).find(isRunnable);
}

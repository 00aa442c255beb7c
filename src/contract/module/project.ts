// Looks at the files around a module contract.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, dirname, isAbsolute, join, relative } from "node:path";
import type { Runtime } from "../../runtime/runtime.ts";
import type { Contract } from "../find.ts";

/**
 * The nearest tsconfig.json, from the contract's file up to the contract's folder and no further: that is all that a
 * service or a worker has a copy of, and the answers must be the same there.
 */
export function findTsconfig({ path, folder }: Contract): string | undefined {
  const fromFolder = relative(folder, path);
  const isOutside = /^\.\.[\\/]/.test(fromFolder) || isAbsolute(fromFolder);
  const beside = dirname(path);
  const top = isOutside ? (basename(beside) === "src" ? dirname(beside) : beside) : folder;
  const folders = foldersAbove(path);
  return folders
    .slice(0, folders.indexOf(top) + 1)
    .map((place) => join(place, "tsconfig.json"))
    .find((candidate) => existsSync(candidate));
}

/** Says which of the contract's packages, its own or those of its dependencies, the runtime will not load. */
export function replacementWarning({ path }: Contract, { name, replacedPackages }: Runtime): string | undefined {
  const installs = foldersAbove(path)
    .map((place) => join(place, "node_modules"))
    .filter((place) => existsSync(place));
  // npm lists nested packages in a file, and pnpm keeps them all in one folder.
  const npmLists = installs.map((place) => orElse(() => readFileSync(join(place, ".package-lock.json"), "utf8"), ""));
  const pnpmFolders = installs.flatMap((place) => orElse(() => readdirSync(join(place, ".pnpm")), []));
  const replaced = replacedPackages.filter(
    (wanted) =>
      installs.some((place) => existsSync(join(place, wanted))) ||
      npmLists.some((list) => list.includes(`node_modules/${wanted}"`)) ||
      pnpmFolders.some((entry) => entry.startsWith(`${wanted.replace("/", "+")}@`)),
  );
  if (replaced.length === 0) return undefined;
  return `the built-in runtime (${name}) loads its own code in place of the installed ${replaced.join(", ")}, and that may behave differently; to use what is installed, set contract_runtime: node`;
}

/** Nearest first. */
function foldersAbove(path: string): string[] {
  const parent = dirname(path);
  return parent === path ? [] : [parent, ...foldersAbove(parent)];
}

function orElse<Value>(read: () => Value, fallback: Value): Value {
  try {
    return read();
  } catch {
    return fallback;
  }
}

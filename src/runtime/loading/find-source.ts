import { realpathSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, isAbsolute, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { CompiledCode } from "./compiled.ts";

const ENDINGS = [".ts", ".tsx", ".js", ".mts", ".mjs", ".cts", ".cjs", ".json"];

/** The file that an import means when it has no extension, names a folder, says .js for .ts, or uses a path alias. */
export function findSource(specifier: string, importer: string, compiled?: CompiledCode): string | undefined {
  const named = specifier.startsWith("file:") ? fileURLToPath(specifier) : specifier;
  const isPath = /^\.\.?(\/|$)/.test(named) || isAbsolute(named);
  const places = isPath ? [resolve(dirname(importer), named)] : (compiled?.placesOf(named) ?? []);
  const found = places
    .flatMap((place) => [
      place,
      place.replace(/\.([cm]?)js$/, ".$1ts"),
      place.replace(/\.jsx?$/, ".tsx"),
      ...ENDINGS.map((ending) => place + ending),
      ...ENDINGS.map((ending) => resolve(place, `index${ending}`)),
    ])
    .find(isFile);
  return found && realpathSync(found);
}

/** A package's file as `require` finds it, for an import such as "lodash/get" that leaves out the extension. */
export function findAsRequired(specifier: string, importer: string): string | undefined {
  try {
    return createRequire(importer).resolve(specifier);
  } catch {
    return undefined;
  }
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
